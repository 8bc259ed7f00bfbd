/**
 * Reads input splits, which are files or byte ranges of large files, into batches of rows. It
 * fetches their bytes, finds where the records of a range begin, unpacks files that are compressed
 * or archives, and passes what it finds to a `ContentDecoder`.
 */
import { loadAdapter } from "../mapping/adapter_code.ts";
import type { FieldMapping } from "../mapping/field_mapping.ts";
import { type InputSchema, recordsKey } from "../mapping/input_schema.ts";
import type { Batch } from "../support/columns/batch.ts";
import { settleAll } from "../support/concurrency.ts";
import {
  type Entry,
  FileArchivedError,
  FileChangedError,
  FileUnreadableError,
  type Store,
} from "../support/storage/store.ts";
import { ContentDecoder, POSITIONS_PER_BYTE } from "./content_decoder.ts";
import { BatchBuilder } from "./decode/batch_builder.ts";
import { Decoder } from "./decode/decoder.ts";
import { FieldLookup } from "./decode/field_lookup.ts";
import {
  type Boundary,
  findBoundary,
  type Framing,
  framingOf,
  stoppedAt,
} from "./decode/ranges.ts";
import { SplitCounter } from "./decode/split_counter.ts";
import { memberMatcher } from "./find/excluded_members.ts";
import { addNote, type Findings } from "./findings.ts";
import type { FileFailure, InputSplit, RowSink, SplitOutcome } from "./input_split.ts";
import { NoHeaderError, UndecodableError } from "./limits.ts";
import type { Chunks } from "./unpack/byte_reader.ts";
import { isPlain, unpackFile, type UnpackOptions } from "./unpack/contents.ts";
import { isParquet } from "./unpack/detect_format.ts";
import { Prefetcher } from "./unpack/prefetch.ts";
import { type SeekableFile, toSeekable } from "./unpack/seekable.ts";

/** How many bytes are searched for a record boundary: first a few, and if that fails, more. */
const PROBE_BYTES = [128 << 10, 2 << 20];
const MISALIGNED: SplitOutcome = { records: 0, other: 0, misaligned: true };

/** Returns the failure for an error that concerns only this file, and throws any other error. */
function failureOf(error: unknown, file: string, current: string): FileFailure {
  if (error instanceof FileChangedError) return { cause: "changed", message: error.message };
  if (error instanceof FileArchivedError) return { cause: "archived", message: error.message };
  if (error instanceof FileUnreadableError) return { cause: "bad", message: error.message };
  if (!(error instanceof UndecodableError)) throw error;
  const name = error.file ?? current;
  const failure: FileFailure = { cause: "bad", message: `Cannot read ${name}: ${error.message}.` };
  if (error instanceof NoHeaderError && name === file) failure.tableRows = 0;
  return name === file ? failure : { ...failure, member: name.slice(file.length + 1) };
}

class SplitReader {
  constructor(
    private readonly decoder: Decoder,
    private readonly content: ContentDecoder,
    private readonly store: Store,
    private readonly prefetch: Prefetcher,
    private readonly sink: RowSink,
  ) {}

  async read(split: InputSplit, index: number): Promise<SplitOutcome> {
    const { entry, source, range } = split;
    const file = this.store.locate(entry.key);
    const counter = new SplitCounter(
      file,
      entry.modified,
      this.decoder.findings,
      (reject) => this.sink.onReject(reject, index),
    );
    counter.isRange = !!range;
    this.decoder.rows.setSource(source);
    try {
      if (range) return await this.#readRange(split, index, counter);
      await this.#readWhole(split, index, counter);
      return counter.outcome();
    } catch (error) {
      // Only one pass over the file can find the line of the fault.
      if (range?.start && error instanceof UndecodableError) return MISALIGNED;
      return { records: 0, other: 0, failure: failureOf(error, file, counter.file) };
    }
  }

  async #nextChunk(index: number, reuse: boolean): Promise<Uint8Array | undefined> {
    const chunk = await this.prefetch.next(index, reuse);
    if (chunk) this.sink.onBytes?.(chunk.length);
    return chunk;
  }

  /**
   * Yields `first`, the rest of a split's bytes, and then the bytes after it in the file, since the
   * last record of a byte range usually ends beyond the range.
   */
  async *#chunks(
    { entry, range }: InputSplit,
    index: number,
    reuse: boolean,
    first?: Uint8Array,
  ): Chunks {
    if (first) yield first;
    for (let chunk; (chunk = await this.#nextChunk(index, reuse));) yield chunk;
    for (let at = range?.end ?? entry.size, step = PROBE_BYTES[0]; at < entry.size;) {
      const end = Math.min(entry.size, at + step);
      yield await this.store.read(entry, at, end);
      at = end;
      step = Math.min(4 * step, 8 << 20);
    }
  }

  /** The options with which an archive's members are chosen, and those left out are reported. */
  #memberOptions(
    { entry, exclude = [] }: InputSplit,
    counter: SplitCounter,
  ): Pick<UnpackOptions, "onSkipped" | "onPassedOver" | "onArchive" | "isExcluded"> {
    const { findings, lookup } = this.decoder;
    const patternsFor = memberMatcher(exclude, lookup.schema, entry.key, counter.file);
    const matched: string[] = [];
    return {
      onSkipped: () => findings.skipped++,
      onPassedOver(why, name): void {
        if (why === "document") findings.skipped++;
        addNote(findings, why, name);
      },
      onArchive: () => counter.archive = { tried: exclude, matched },
      isExcluded(member): boolean {
        const patterns = patternsFor(member);
        matched.push(...patterns.filter((pattern) => !matched.includes(pattern)));
        return patterns.length > 0;
      },
    };
  }

  async #readWhole(split: InputSplit, index: number, counter: SplitCounter): Promise<void> {
    const { decoder, sink: { spool } } = this;
    const first = (await this.#nextChunk(index, true))!;
    if (this.content.isPlainJson(first) && !split.shared) {
      const framer = this.content.openJson(counter, !!split.growing);
      if (first.length === split.entry.size) return await this.content.push(framer, first, true);
      return await this.content.decodeText(framer, this.#chunks(split, index, true, first));
    }
    // A log that was truncated while its writer had it open starts with NULs, and may still grow.
    const growing = !!split.growing && (first[0] === 0 || isPlain(first));
    const name = counter.file;
    const texts = unpackFile(this.#chunks(split, index, false, new Uint8Array(first)), {
      name,
      schema: decoder.lookup.schema,
      spool,
      shared: split.shared,
      ...this.#memberOptions(split, counter),
    });
    for await (const text of texts) {
      counter.file = text.name;
      if (text.parquet) {
        using file = await toSeekable(text.chunks, split.entry.size, spool);
        await this.content.decodeParquet(file, counter);
      } else {
        const options = { jsonOnly: split.jsonOnly, isMember: text.name !== name };
        await this.content.decodeContent(text.chunks, counter, growing, options);
      }
      counter.file = name;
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

  /** Returns the first record boundary from `start` on, or `undefined` if none is found nearby. */
  #findBoundary(
    entry: Entry,
    start: number,
    framing: Framing,
  ): Promise<Boundary | undefined> | Boundary {
    const edge = (offset: number): Boundary => ({ offset, parserState: framing.parserState });
    if (start === 0 || start === entry.size) return edge(start);
    return this.#probe(entry, start, (bytes, toEnd) => {
      const boundary = findBoundary(bytes, framing, this.content.sourceLookup);
      if (boundary) return { ...boundary, offset: start + boundary.offset };
      return toEnd ? edge(entry.size) : undefined;
    });
  }

  async #readRange(split: InputSplit, index: number, counter: SplitCounter): Promise<SplitOutcome> {
    const { entry, entry: { size } } = split;
    const { start, end } = split.range!;
    const done = (from: number, to: number, lines: number): SplitOutcome => (
      { ...counter.outcome(), sawRecord: counter.sawRecord, span: { from, to, lines } }
    );
    const framing = await this.#probe(
      entry,
      0,
      (head) => this.content.isPlainJson(head) ? framingOf(head, this.content.sourceLookup) : null,
    );
    if (
      !framing && !split.shared && isParquet(await this.store.read(entry, 0, Math.min(size, 5)))
    ) {
      const read: SeekableFile["read"] = (from, to) => this.store.read(entry, from, to);
      await this.content.decodeParquet({ size, storedBytes: size, read }, counter, split.range);
      // Its rows are numbered in the whole file, so there are no lines to add to those of later ranges.
      return done(start, end, 0);
    }
    if (!framing) {
      // It cannot be split, so its first range reads all of it.
      if (start) return done(size, size, 0);
      await this.#readWhole(split, index, counter);
      return done(0, size, 0);
    }
    const [from, to] = await settleAll(
      [start, end].map((at) => this.#findBoundary(entry, at, framing)),
    );
    if (!from || !to || from.offset > to.offset) return MISALIGNED;
    if (from.offset === to.offset) return done(from.offset, to.offset, 0);
    const framer = this.content.openJson(counter, !!split.growing);
    counter.position = from.offset * POSITIONS_PER_BYTE;
    if (start) Object.assign(framer, structuredClone(from.parserState), { offset: from.offset });
    if (to.offset < size) framer.stopAt = to.offset;
    await this.content.decodeText(framer, this.#chunks(split, index, true), from.offset - start);
    if (to.offset < size && !stoppedAt(framer, to)) return MISALIGNED;
    return done(from.offset, to.offset, framer.line - 1);
  }
}

/**
 * Returns an outcome for each split. A fault of one file is reported in its outcome. A fault of the
 * store or the sink is thrown, as is an abort. If there are no rows, `sink.onRows` is never called.
 */
export async function readSplits(
  schema: InputSchema,
  mapping: FieldMapping,
  store: Store,
  splits: readonly InputSplit[],
  sink: RowSink,
): Promise<{ outcomes: SplitOutcome[]; findings: Findings }> {
  const adapt = (await loadAdapter(mapping.adapter))[schema.noun];
  const adapting = adapt && { adapt, lookup: new FieldLookup(schema, mapping, true) };
  // The path of the records in their wrappers is used before the adapter, and the others after it.
  const { [recordsKey(schema)]: _, ...fields } = mapping.fields;
  await using prefetch = new Prefetcher(store, splits);
  using decoder = new Decoder(new FieldLookup(schema, adapt ? { ...mapping, fields } : mapping));
  const content = new ContentDecoder(decoder, sink, adapting);
  const reader = new SplitReader(decoder, content, store, prefetch, sink);
  const outcomes: SplitOutcome[] = [];
  for (const [index, split] of splits.entries()) {
    sink.signal?.throwIfAborted();
    outcomes.push(await reader.read(split, index));
  }
  await content.flush();
  return { outcomes, findings: decoder.finish() };
}

/** Returns a batch with the columns that `readSplits` produces, and no rows. */
export function emptyBatch(schema: InputSchema, mapping: FieldMapping): Batch {
  return new BatchBuilder(new FieldLookup(schema, mapping).columns).batch();
}
