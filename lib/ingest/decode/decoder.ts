/**
 * Decodes the JSON text of input files into rows. `Decoder` connects the parts of this folder:
 *
 * - The framer (`framer.ts`) takes a file's bytes in chunks, and finds where each JSON value
 *   starts. It offers the value to the fast decoder first, and to the careful decoder if that
 *   declines.
 * - The careful decoder (`careful.ts`) accepts any value, however it is wrapped or broken. It is
 *   the reference: its rules decide whether a record becomes a row, whether it is counted as
 *   other, and whether it is rejected.
 * - A template (`template.ts`) is made from a value that the careful decoder read with no reject.
 *   It is that value's text with a slot in place of each field's value. Most files need only a few.
 * - The fast decoder (`fast.ts`) has the WebAssembly kernel (`../kernel`) match many values at a
 *   time against the templates. It never rejects: it stops before any value that is in doubt, so
 *   that the result is always what the careful decoder alone would produce.
 * - The columnar decoder (`columnar.ts`) does the same for columns of Parquet, with no JSON text.
 * - What a record has besides its columns is kept as JSON text (`leftovers.ts`).
 * - All decoders append to one batch builder (`batch_builder.ts`), which holds the rows as
 *   columns, and all count records in the input split's counter (`split_counter.ts`).
 *
 * In this folder a record is one event or song. A wrapper is JSON that a log shipper or an export
 * has put around records, such as `{"Records": [...]}`. A control record is a shipper's or a
 * logger's own object, such as a heartbeat. A note is an assumption that reading had to make, which
 * is reported to the user.
 */
import { adapterThatFits } from "../../mapping/built_in_adapters.ts";
import { type Findings, mergeFindings } from "../findings.ts";
import { type Kernel, takeKernel } from "../kernel/kernel.ts";
import { WINDOW } from "../kernel/memory_map.ts";
import { BatchBuilder } from "./batch_builder.ts";
import { CarefulDecoder } from "./careful.ts";
import { ColumnarDecoder } from "./columnar.ts";
import { FastDecoder } from "./fast.ts";
import type { FieldLookup } from "./field_lookup.ts";
import { Framer, type ValueSink } from "./framer.ts";
import type { JsonNode } from "./json_node.ts";
import { PaddedBytes } from "./padded_bytes.ts";
import type { SplitCounter } from "./split_counter.ts";
import type { SearchResult } from "./wrappers.ts";

/** Whether a value has these keys, one within the other. An array stands for its first item. */
function hasPath(node: JsonNode | undefined, [key, ...rest]: string[]): boolean {
  if (!node || !key) return !!node;
  if (node.isArray) return hasPath(node.open()[0], [key, ...rest]);
  return node.isObject && hasPath(node.open().find((member) => member.key === key), rest);
}

/** Decodes any number of files of one input, one after another, into one batch at a time. */
export class Decoder implements ValueSink, Disposable {
  readonly rows: BatchBuilder;
  readonly findings: Findings = mergeFindings([]);
  readonly columnar: ColumnarDecoder;
  #careful: CarefulDecoder;
  #fast: FastDecoder;
  #kernel: Kernel = takeKernel();
  /**
   * The framer's buffer lies in the kernel's memory, so that the kernel reads it without a copy.
   */
  #window = new PaddedBytes(this.#kernel.bytes.subarray(WINDOW));
  #counter!: SplitCounter;

  constructor(readonly lookup: FieldLookup) {
    this.rows = new BatchBuilder(lookup.columns);
    this.columnar = new ColumnarDecoder(lookup, this.rows);
    this.#careful = new CarefulDecoder(lookup, this.rows);
    this.#fast = new FastDecoder(this.#kernel, lookup, this.rows, this.findings);
  }

  /**
   * Returns a framer for one file, byte range or archive member. It is valid until the next call.
   */
  open(counter: SplitCounter): Framer {
    this.#counter = counter;
    return new Framer(this.#window, this.lookup, this);
  }

  decodeFast(framer: Framer, at: number): number {
    return this.#fast.decode(framer, at, this.#counter);
  }

  decodeCarefully(framer: Framer, value: JsonNode, found: SearchResult, line: number): void {
    const position = framer.offset + value.start;
    const noRejects = this.#careful.decode(value, found, line, position, this.#counter);
    if (!noRejects || !this.#counter.sawRecord) {
      this.findings.fittingAdapter ??= adapterThatFits((path) => hasPath(value, path.split(".")));
    }
    if (!noRejects) return;
    // What follows the array in a wrapper is not a whole value, so it cannot be a template.
    const isRestOfWrapper = framer.containers.at(-1)?.isArray === false;
    if (!isRestOfWrapper) this.#fast.learn(framer, value, found);
  }

  note(note: "prefixed" | "unfinished"): void {
    this.#counter.note(note);
    this.#counter.unfinished ||= note === "unfinished";
  }

  /** Starts a new batch, once the caller has taken the rows of this one. */
  endBatch(): void {
    this.rows.clear();
    this.columnar.endBatch();
    // The cached tokens hold codes in the dictionaries that were just cleared.
    this.#kernel.calls.clearTokens();
  }

  /** Returns the findings of everything that was decoded. */
  finish(): Findings {
    this.#fast.dropTemplates();
    return this.findings;
  }

  [Symbol.dispose](): void {
    this.#kernel[Symbol.dispose]();
  }
}
