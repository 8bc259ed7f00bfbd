/** Reads files, and ranges of large ones, into batches of rows. */
import { settleAll, yieldToEventLoop } from "../base/concurrency.ts";
import type { Batch } from "../columns/batch.ts";
import type { FieldMapping } from "../input/field_mapping.ts";
import type { InputSchema } from "../input/input_schema.ts";
import {
  type Entry,
  FileArchivedError,
  FileChangedError,
  FileUnreadableError,
  type Store,
} from "../storage/store.ts";
import type { FileFailure, InputSplit, RowSink, SplitOutcome } from "./input_split.ts";
import { Account } from "./decode/account.ts";
import { Decoder } from "./decode/decoder.ts";
import type { Framer } from "./decode/framer.ts";
import { Vocabulary } from "./decode/key_vocabulary.ts";
import { type Framing, framingOf, type Joint, jointIn, standsAt } from "./decode/ranges.ts";
import { Rows } from "./decode/rows.ts";
import type { Findings } from "./findings.ts";
import { UndecodableError } from "./limits.ts";
import type { Chunks } from "./unpack/byte_reader.ts";
import { isPlain, unpackFile } from "./unpack/contents.ts";
import { Prefetcher } from "./unpack/prefetch.ts";

const BATCH_ROWS = 120_000;
const BATCH_TEXT_BYTES = 32 << 20;
/** What is decoded at a time. It stays in the processor's cache. */
const SLICE_BYTES = 256 << 10;
/** How far a range looks for a record: a little, and if that finds none, more. */
const PROBE_BYTES = [128 << 10, 2 << 20];
const MISJOINED: SplitOutcome = { records: 0, other: 0, misaligned: true };
const NO_BYTES = new Uint8Array();

function failureOf(error: unknown, file: string): FileFailure {
  if (error instanceof FileChangedError) return { cause: "changed", message: error.message };
  if (error instanceof FileArchivedError) return { cause: "archived", message: error.message };
  if (error instanceof FileUnreadableError) return { cause: "bad", message: error.message };
  if (!(error instanceof UndecodableError)) throw error;
  return { cause: "bad", message: `Cannot read ${error.file ?? file}: ${error.message}.` };
}

class Reader {
  constructor(
    private readonly decoder: Decoder,
    private readonly store: Store,
    private readonly feed: Prefetcher,
    private readonly sink: RowSink,
  ) {}

  async piece(piece: InputSplit, index: number): Promise<SplitOutcome> {
    const { entry, source, range } = piece;
    const file = this.store.locate(entry.key);
    const account = new Account(
      file,
      entry.modified,
      this.decoder.findings,
      (reject) => this.sink.onReject(reject, index),
    );
    this.decoder.rows.from(source);
    try {
      if (range) return await this.#range(piece, index, account);
      await this.#whole(piece, index, account);
      return account.outcome();
    } catch (error) {
      // Only one pass over the file can give the line of the fault.
      if (range?.start && error instanceof UndecodableError) return MISJOINED;
      return { records: 0, other: 0, failure: failureOf(error, account.file) };
    }
  }

  async flush(): Promise<void> {
    const { rows } = this.decoder;
    if (rows.count) await this.sink.onRows(rows.batch());
    this.decoder.endBatch();
  }

  async #next(index: number, reuse: boolean): Promise<Uint8Array | undefined> {
    const chunk = await this.feed.next(index, reuse);
    if (chunk) this.sink.onBytes?.(chunk.length);
    return chunk;
  }

  /** The bytes of a piece after `first`, and then those that follow it in its file. */
  async *#chunks(
    { entry, range }: InputSplit,
    index: number,
    reuse: boolean,
    first?: Uint8Array,
  ): Chunks {
    if (first) yield first;
    for (let chunk; (chunk = await this.#next(index, reuse));) yield chunk;
    for (let at = range?.end ?? entry.size, step = PROBE_BYTES[0]; at < entry.size;) {
      yield await this.store.read(entry, at, at = Math.min(entry.size, at + step));
      step = Math.min(4 * step, 8 << 20);
    }
  }

  async #push(framer: Framer, chunk: Uint8Array, final: boolean): Promise<void> {
    const { rows } = this.decoder;
    let at = 0;
    do {
      const slice = chunk.subarray(at, at += SLICE_BYTES);
      framer.push(slice, final && at >= chunk.length);
      if (rows.count >= BATCH_ROWS || rows.textBytes >= BATCH_TEXT_BYTES) await this.flush();
      await yieldToEventLoop(this.sink.signal);
    } while (at < chunk.length && !framer.stopped);
  }

  async #text(framer: Framer, chunks: Chunks, skip = 0): Promise<void> {
    for await (const chunk of chunks) {
      if (skip < chunk.length) await this.#push(framer, chunk.subarray(skip), false);
      skip = Math.max(0, skip - chunk.length);
      if (framer.stopped) return;
    }
    await this.#push(framer, NO_BYTES, true);
  }

  async #whole(piece: InputSplit, index: number, account: Account): Promise<void> {
    const { decoder, sink: { spool } } = this;
    const first = (await this.#next(index, true))!;
    const open = (growing: boolean): Framer => {
      const framer = decoder.open(account);
      framer.growing = growing && !!piece.growing;
      return framer;
    };
    if (isPlain(first) && !piece.shared) {
      if (first.length === piece.entry.size) return await this.#push(open(true), first, true);
      return await this.#text(open(true), this.#chunks(piece, index, true, first));
    }
    // A log that was truncated in use starts with NULs, and is still being written.
    const growing = first[0] === 0;
    const name = account.file;
    const texts = unpackFile(this.#chunks(piece, index, false, new Uint8Array(first)), {
      name,
      schema: decoder.vocabulary.kind,
      spool,
      shared: piece.shared,
      onSkipped: () => decoder.findings.skipped++,
    });
    for await (const text of texts) {
      account.file = text.name;
      await this.#text(open(growing), text.chunks);
      account.file = name;
    }
  }

  /** Looks at more and more of a file from `start` on, until `find` finds something. */
  async #probe<T>(
    entry: Entry,
    start: number,
    find: (bytes: Uint8Array, toEnd: boolean) => T | undefined,
  ): Promise<T | undefined> {
    for (const length of PROBE_BYTES) {
      const end = Math.min(entry.size, start + length);
      const found = find(await this.store.read(entry, start, end), end === entry.size);
      if (found !== undefined || end === entry.size) return found;
    }
  }

  #joint(entry: Entry, start: number, framing: Framing): Promise<Joint | undefined> | Joint {
    const edge = (offset: number): Joint => ({ offset, stance: framing.stance });
    if (start === 0 || start === entry.size) return edge(start);
    return this.#probe(entry, start, (bytes, toEnd) => {
      const joint = jointIn(bytes, framing, this.decoder.vocabulary);
      if (joint) return { ...joint, offset: start + joint.offset };
      return toEnd ? edge(entry.size) : undefined;
    });
  }

  async #range(piece: InputSplit, index: number, account: Account): Promise<SplitOutcome> {
    const { entry, entry: { size } } = piece;
    const { start, end } = piece.range!;
    const done = (from: number, to: number, lines: number): SplitOutcome => (
      { ...account.outcome(), sawRecord: account.familiar, span: { from, to, lines } }
    );
    const framing = await this.#probe(
      entry,
      0,
      (head) => isPlain(head) ? framingOf(head, this.decoder.vocabulary) : null,
    );
    if (!framing) {
      // It cannot be split, so its first range stands for all of it.
      if (start) return done(size, size, 0);
      await this.#whole(piece, index, account);
      return done(0, size, 0);
    }
    const [from, to] = await settleAll([start, end].map((at) => this.#joint(entry, at, framing)));
    if (!from || !to || from.offset > to.offset) return MISJOINED;
    if (from.offset === to.offset) return done(from.offset, to.offset, 0);
    const framer = this.decoder.open(account);
    if (start) Object.assign(framer, structuredClone(from.stance), { offset: from.offset });
    if (to.offset < size) framer.stopAt = to.offset;
    framer.growing = !!piece.growing;
    await this.#text(framer, this.#chunks(piece, index, true), from.offset - start);
    if (to.offset < size && !standsAt(framer, to)) return MISJOINED;
    return done(from.offset, to.offset, framer.line - 1);
  }
}

/**
 * Gives an outcome for each piece. A fault of one file is in its outcome. A fault of the store or
 * the sink is thrown, as is an abort. If there are no rows, `sink.onRows` is never called.
 */
export async function readSplits(
  kind: InputSchema,
  dialect: FieldMapping,
  store: Store,
  pieces: readonly InputSplit[],
  sink: RowSink,
): Promise<{ outcomes: SplitOutcome[]; findings: Findings }> {
  await using feed = new Prefetcher(store, pieces);
  using decoder = new Decoder(new Vocabulary(kind, dialect));
  const reader = new Reader(decoder, store, feed, sink);
  const outcomes: SplitOutcome[] = [];
  for (const [index, piece] of pieces.entries()) {
    sink.signal?.throwIfAborted();
    outcomes.push(await reader.piece(piece, index));
  }
  await reader.flush();
  return { outcomes, findings: decoder.finish() };
}

/** The columns that `readPieces` gives, with no rows. */
export function emptyBatch(kind: InputSchema, dialect: FieldMapping): Batch {
  return new Rows(new Vocabulary(kind, dialect).columns).batch();
}
