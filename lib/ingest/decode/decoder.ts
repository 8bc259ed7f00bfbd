/** Joins the framer to the two decoders, which fill the same rows. */
import { type Findings, mergeFindings } from "../findings.ts";
import { type Kernel, takeKernel } from "../kernel/kernel.ts";
import { WINDOW } from "../kernel/memory_map.ts";
import type { Account } from "./account.ts";
import { CarefulDecoder } from "./careful.ts";
import { FastDecoder } from "./fast.ts";
import { Framer, type FrameSink } from "./framer.ts";
import type { Vocabulary } from "./key_vocabulary.ts";
import { Padded } from "./padded.ts";
import type { Part } from "./parts.ts";
import { Rows } from "./rows.ts";
import type { Found } from "./wrappers.ts";

export class Decoder implements FrameSink, Disposable {
  readonly rows: Rows;
  readonly findings: Findings = mergeFindings([]);
  #careful: CarefulDecoder;
  #fast: FastDecoder;
  #kernel: Kernel = takeKernel();
  #window = new Padded(this.#kernel.bytes.subarray(WINDOW));
  #account!: Account;

  constructor(readonly vocabulary: Vocabulary) {
    this.rows = new Rows(vocabulary.columns);
    this.#careful = new CarefulDecoder(vocabulary, this.rows);
    this.#fast = new FastDecoder(this.#kernel, vocabulary, this.rows, this.findings);
  }

  /** A framer for one file, range or member of an archive. It lasts until the next is opened. */
  open(account: Account): Framer {
    this.#account = account;
    return new Framer(this.#window, this.vocabulary, this);
  }

  quick(framer: Framer, at: number): number {
    return this.#fast.decode(framer, at, this.#account);
  }

  take(framer: Framer, value: Part, found: Found, line: number): void {
    const position = framer.offset + value.start;
    if (!this.#careful.decode(value, found, line, position, this.#account)) return;
    // The rest of a wrapper is no value of its own.
    if (framer.frames.at(-1)?.isArray !== false) this.#fast.learn(framer, value, found);
  }

  note(note: "prefixed" | "unfinished"): void {
    this.#account.note(note);
    this.#account.unfinished ||= note === "unfinished";
  }

  endBatch(): void {
    this.rows.clear();
    this.#kernel.calls.clearTokens(); // their codes were those of this batch
  }

  finish(): Findings {
    this.#fast.forget();
    return this.findings;
  }

  [Symbol.dispose](): void {
    this.#kernel[Symbol.dispose]();
  }
}
