/** Fills `extra` and `read_from` of the rows that the kernel has matched, straight from their bytes. */
import { Buffer } from "node:buffer";
import { sum } from "../../support/text.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { ROW_STARTS } from "../kernel/memory_map.ts";
import type { BatchBuilder, ColumnBuilder } from "./batch_builder.ts";
import { copyCompact, MAX_GROWTH } from "./compact_json.ts";
import { unescape } from "./json_node.ts";
import { BACKSLASH, OPEN_ARRAY, OPEN_OBJECT, QUOTE } from "./json_scanner.ts";
import type { Pieces, Shortfalls } from "./leftovers.ts";
import { PaddedBytes } from "./padded_bytes.ts";
import type { DecodePlan, Place, Span } from "./template.ts";

/** Pieces that start and end with text, and so have one more text than spans. */
interface EncodedPieces {
  texts: PaddedBytes[];
  spans: Span[];
  /** The bytes of all the texts. */
  length: number;
}

function encodePieces(pieces: Pieces<Span>): EncodedPieces {
  const texts = pieces.filter((piece) => typeof piece === "string").map((text) =>
    PaddedBytes.of(Buffer.from(text))
  );
  const spans = pieces.filter((piece) => typeof piece !== "string");
  return { texts, spans, length: sum(texts.map(({ length }) => length)) };
}

/** Of the values that the kernel accepts, only objects, arrays and `NaN` may change as they are copied. */
function needsCompacting(first: number): boolean {
  return first === OPEN_OBJECT || first === OPEN_ARRAY || first === 0x4e;
}

/** Copies four bytes at a time, and so up to three too many. Returns where the copy ends. */
function copyWords(from: DataView, start: number, end: number, out: DataView, to: number): number {
  for (let at = start; at < end; at += 4) {
    out.setInt32(to + at - start, from.getInt32(at, true), true);
  }
  return to + end - start;
}

export class LeftoverFiller {
  /** Views of the kernel's memory, and of the memory that was written last. */
  #input: DataView;
  #output: { bytes: Uint8Array; view: DataView } = {
    bytes: new Uint8Array(),
    view: new DataView(new ArrayBuffer()),
  };
  #encoded = new WeakMap<Pieces<Span>, EncodedPieces>();
  /** The plan of the row that is being filled, and the index of its first slot's start in memory. */
  #plan!: DecodePlan;
  #starts = 0;

  constructor(private readonly kernel: Kernel, private readonly rows: BatchBuilder) {
    this.#input = new DataView(kernel.bytes.buffer);
  }

  /** Fills one row of a run that starts at row `first` of the batch. */
  fill(
    plan: DecodePlan,
    first: number,
    row: number,
    shortfalls?: Shortfalls,
    dialect?: string,
  ): void {
    this.#plan = plan;
    this.#starts = this.kernel.words[(ROW_STARTS >> 2) + row] >> 2;
    for (const { columnIndex } of plan.unfit) (shortfalls ??= [])[columnIndex] = "unfit";
    const { extra, readFrom } = plan.leftovers!.textsOf(this.#isEmpty, shortfalls, dialect);
    if (extra.length) this.#write(this.rows.extra, first + row, extra);
    if (readFrom.length) this.#write(this.rows.readFrom, first + row, readFrom);
  }

  /** Whether a claim's value is null or an empty string, which may itself be inside a string. */
  #isEmpty = (claim: number, isSpare: boolean): boolean => {
    const { bytes, words } = this.kernel;
    const { slot, isObject } = this.#plan.claimed[claim];
    if (isSpare && isObject) return false;
    if (slot < 0) return true;
    const at = words[this.#starts + slot];
    if (bytes[at] === BACKSLASH) return bytes[at + 2] === BACKSLASH && bytes[at + 3] === QUOTE;
    return bytes[at] === 0x6e || (bytes[at] === QUOTE && bytes[at + 1] === QUOTE);
  };

  #addressOf({ slot, before }: Place): number {
    return this.kernel.words[this.#starts + slot] - before;
  }

  #write(column: ColumnBuilder, row: number, pieces: Pieces<Span>): void {
    if (pieces.length === 1) return column.set(row, pieces[0] as string);
    const { texts, spans, length } = this.#encoded.getOrInsertComputed(pieces, encodePieces);
    const { dictionary } = column;
    const { bytes } = this.kernel;
    let room = length + 4;
    for (const { start, end } of spans) {
      room += MAX_GROWTH * (this.#addressOf(end) - this.#addressOf(start));
    }
    const out = dictionary.room(room);
    if (out !== this.#output.bytes) this.#output = { bytes: out, view: new DataView(out.buffer) };
    const { view } = this.#output;
    let to = dictionary.bytes;
    for (let n = 0;; n++) {
      to = copyWords(texts[n].view, 0, texts[n].length, view, to);
      if (n === spans.length) break;
      const start = this.#addressOf(spans[n].start);
      const end = this.#addressOf(spans[n].end);
      if (spans[n].isEscaped) {
        const inner = unescape({ text: this.kernel, start: start - 1, end: end + 1 });
        to = copyCompact(inner.bytes, 0, inner.length, out, to);
      } else if (needsCompacting(bytes[start])) to = copyCompact(bytes, start, end, out, to);
      else to = copyWords(this.#input, start, end, view, to);
    }
    column.words[row] = dictionary.endEntry(to - dictionary.bytes);
  }
}
