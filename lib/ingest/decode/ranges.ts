/**
 * Lets the ranges of a file be read apart. Each guesses where a record starts after its first byte,
 * and how the framer stands there, going by the file's head. The range before it makes the same
 * guess, reads up to that place, and checks that it was right.
 */
import { UndecodableError } from "../limits.ts";
import { matchAt } from "./damage.ts";
import { Framer } from "./framer.ts";
import { valueEnd } from "./json_scanner.ts";
import type { Vocabulary } from "./key_vocabulary.ts";
import { Padded } from "./padded.ts";
import { prefixEnd } from "./prefix.ts";
import { partIn, type Stance } from "./stance.ts";
import { pathOf, search, UNLIKE } from "./wrappers.ts";

/** How a file's first record is framed. */
export interface Framing {
  stance: Stance;
  /** Where its wrapper, if any, has it. */
  path: string;
}

export interface Joint {
  offset: number;
  stance: Stance;
}

const BEFORE_BARE = /[\r\n][ \t]*(?=\S)|\}[ \t]*,?[ \t]*(?=\{)/g;
const BEFORE_ITEM = /,\s*(?=[{["])/g;

export function framingOf(head: Uint8Array, vocabulary: Vocabulary): Framing | undefined {
  let framing: Framing | undefined;
  const framer = new Framer(new Padded(head.length), vocabulary, {
    quick: () => -1,
    note(): void {},
    take({ frames, indent, lineHasText, sawBare }, _, found): void {
      if (framing || found.likeness === UNLIKE) return;
      const stance = {
        frames: frames.map((frame) => ({ ...frame, line: 0, damaged: false })),
        indent,
        lineHasText,
        sawBare: sawBare || !frames.length,
      };
      framing = { stance, path: pathOf(found) };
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

/** The first place in these bytes where a record seems to start. */
export function jointIn(
  bytes: Uint8Array,
  { stance, path }: Framing,
  vocabulary: Vocabulary,
): Joint | undefined {
  const text = Padded.of(bytes);
  const frame = stance.frames.at(-1);
  for (let at = 0, gap; (gap = matchAt(frame ? BEFORE_ITEM : BEFORE_BARE, text, at));) {
    at = gap.index + gap[0].length;
    const indent = /[\r\n]([ \t]*)$/.exec(gap[0])?.[1].length;
    if (indent && indent > stance.indent) continue;
    const startsLine = !frame && indent !== undefined;
    const start = startsLine ? Math.max(at, prefixEnd(text, at)) : at;
    const end = valueEnd(text, start);
    if (end < 0) continue;
    const found = search(partIn(stance.frames, text, start, end), vocabulary);
    if (found.likeness === UNLIKE || (!startsLine && pathOf(found) !== path)) continue;
    const lineHasText = indent === undefined;
    return { offset: at, stance: { ...stance, indent: indent ?? stance.indent, lineHasText } };
  }
}

function keyOf({ frames, indent, lineHasText, sawBare }: Stance): string {
  // Other damage matters only to an array that never closes, which a range does not judge.
  const open = frames.map((
    { isArray, path, oneLine, damaged },
  ) => [isArray, path, oneLine, oneLine && damaged]);
  return JSON.stringify([open, indent, lineHasText, sawBare]);
}

export function standsAt(framer: Framer, { offset, stance }: Joint): boolean {
  return framer.offset === offset && keyOf(framer) === keyOf(stance);
}
