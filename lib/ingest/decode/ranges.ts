/**
 * Lets the byte ranges of one large file be read independently.
 *
 * A range seldom starts at a record. So its reader guesses a boundary: where the next record
 * starts, and what the parser state is there, going by how the file's first record is laid out. The
 * reader of the range before makes the same guess, reads up to that boundary, and checks that it
 * arrives there in that state. If it does not, the ranges are misaligned, and the file is read
 * again in one pass.
 */
import { UndecodableError } from "../limits.ts";
import { matchAt } from "./broken_records.ts";
import type { FieldLookup } from "./field_lookup.ts";
import { Framer } from "./framer.ts";
import { valueEnd } from "./json_scanner.ts";
import { PaddedBytes } from "./padded_bytes.ts";
import { nodeIn, type ParserState } from "./parser_state.ts";
import { prefixEnd } from "./prefix.ts";
import { findRecords, NOT_RECORD, pathOf } from "./wrappers.ts";

/** How a file's first record is laid out. The others are expected to be laid out alike. */
export interface Framing {
  parserState: ParserState;
  /** The path of the record in its wrapper, or empty if it has none. */
  path: string;
}

/** Where one range stops reading and the next starts, and the parser state there. */
export interface Boundary {
  offset: number;
  parserState: ParserState;
}

const BEFORE_TOP_LEVEL_VALUE = /[\r\n][ \t]*(?=\S)|\}[ \t]*,?[ \t]*(?=\{)/g;
const BEFORE_ITEM = /,\s*(?=[{["])/g;

/** Returns the framing of the first record in the first bytes of a file, if they have one. */
export function framingOf(head: Uint8Array, lookup: FieldLookup): Framing | undefined {
  let framing: Framing | undefined;
  const framer = new Framer(new PaddedBytes(head.length), lookup, {
    decodeFast: () => -1,
    note(): void {},
    decodeCarefully({ containers, indent, lineHasText, sawTopLevelValue }, _, found): void {
      if (framing || found.confidence === NOT_RECORD) return;
      const parserState = {
        containers: containers.map((container) => ({ ...container, line: 0, damaged: false })),
        indent,
        lineHasText,
        sawTopLevelValue: sawTopLevelValue || !containers.length,
      };
      framing = { parserState, path: pathOf(found) };
    },
  });
  try {
    for (let at = 0; at < head.length && !framing; at += 4096) {
      framer.push(head.subarray(at, at + 4096), false);
    }
  } catch (error) {
    if (!(error instanceof UndecodableError)) throw error;
  }
  return framing;
}

/** Returns the first place in these bytes where a record seems to start. */
export function findBoundary(
  bytes: Uint8Array,
  { parserState, path }: Framing,
  lookup: FieldLookup,
): Boundary | undefined {
  const text = PaddedBytes.of(bytes);
  const container = parserState.containers.at(-1);
  const gapPattern = container ? BEFORE_ITEM : BEFORE_TOP_LEVEL_VALUE;
  for (let at = 0, gap; (gap = matchAt(gapPattern, text, at));) {
    at = gap.index + gap[0].length;
    const indent = /[\r\n]([ \t]*)$/.exec(gap[0])?.[1].length;
    if (indent && indent > parserState.indent) continue;
    const startsLine = !container && indent !== undefined;
    const start = startsLine ? Math.max(at, prefixEnd(text, at)) : at;
    const end = valueEnd(text, start);
    if (end < 0) continue;
    const found = findRecords(nodeIn(parserState.containers, text, start, end), lookup);
    if (found.confidence === NOT_RECORD || (!startsLine && pathOf(found) !== path)) continue;
    const lineHasText = indent === undefined;
    return {
      offset: at,
      parserState: { ...parserState, indent: indent ?? parserState.indent, lineHasText },
    };
  }
}

/** Returns a text that is equal for parser states from which reading would go on alike. */
function keyOf({ containers, indent, lineHasText, sawTopLevelValue }: ParserState): string {
  // Other damage matters only if an array never closes, and then the file is read again anyway.
  const open = containers.map((
    { isArray, path, oneLine, damaged },
  ) => [isArray, path, oneLine, oneLine && damaged]);
  return JSON.stringify([open, indent, lineHasText, sawTopLevelValue]);
}

/** Whether the framer has stopped exactly at the boundary, with the parser state guessed for it. */
export function stoppedAt(framer: Framer, { offset, parserState }: Boundary): boolean {
  return framer.offset === offset && keyOf(framer) === keyOf(parserState);
}
