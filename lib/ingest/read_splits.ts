/**
 * Reads input splits, which are files or byte ranges of large files, into batches of rows. It
 * fetches their bytes, unpacks those that are compressed or archives, feeds the text to the
 * decoder, and hands each full batch to a sink.
 */
import { Buffer } from "node:buffer";
import { settleAll, yieldToEventLoop } from "../base/concurrency.ts";
import type { Batch } from "../columns/batch.ts";
import { type AdapterFunction, loadAdapter } from "../input/adapter_code.ts";
import type { FieldMapping } from "../input/field_mapping.ts";
import { type InputSchema, recordsKey } from "../input/input_schema.ts";
import {
  type Entry,
  FileArchivedError,
  FileChangedError,
  FileUnreadableError,
  type Store,
} from "../storage/store.ts";
import { applyAdapter, withoutBigints } from "./apply_adapter.ts";
import { BatchBuilder } from "./decode/batch_builder.ts";
import { Decoder } from "./decode/decoder.ts";
import { FieldLookup } from "./decode/field_lookup.ts";
import type { Framer } from "./decode/framer.ts";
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
import { isJsonText, SNIFF_BYTES } from "./formats/csv_detect.ts";
import { JsonRecords } from "./formats/json_records.ts";
import { type Records, type SourceRecord, toJsonLine } from "./formats/records.ts";
import type { FileFailure, InputSplit, RowSink, SplitOutcome } from "./input_split.ts";
import { NoHeaderError, UndecodableError } from "./limits.ts";
import { ByteReader, type Chunks } from "./unpack/byte_reader.ts";
import { isPlain, unpackFile, type UnpackOptions } from "./unpack/contents.ts";
import { isParquet } from "./unpack/detect_format.ts";
import { Prefetcher } from "./unpack/prefetch.ts";
import { type SeekableFile, toSeekable } from "./unpack/seekable.ts";

const BATCH_ROWS = 120_000;
const BATCH_TEXT_BYTES = 32 << 20;
/** How much text is decoded at a time. This much stays in the processor's cache. */
const SLICE_BYTES = 256 << 10;
/** How many bytes are searched for a record boundary: first a few, and if that fails, more. */
const PROBE_BYTES = [128 << 10, 2 << 20];
/** The positions of a range's Parquet or adapted rows start at this many times its offset, to keep their order. */
const POSITIONS_PER_BYTE = 4096;
const MISALIGNED: SplitOutcome = { records: 0, other: 0, misaligned: true };
const NO_BYTES = new Uint8Array();

/** An adapter's function for one input, and the lookup that finds the records to give it. */
interface Adapting {
  adapt: AdapterFunction;
  lookup: FieldLookup;
}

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
  /** With an adapter, what reads the JSON text that is open. */
  #json?: JsonRecords;

  constructor(
    private readonly decoder: Decoder,
    private readonly store: Store,
    private readonly prefetch: Prefetcher,
    private readonly sink: RowSink,
    private readonly adapting?: Adapting,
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

  async flush(): Promise<void> {
    const { rows } = this.decoder;
    if (rows.count) await this.sink.onRows(rows.batch());
    this.decoder.endBatch();
  }

  /** The lookup that finds the records in a file's own text. */
  get #sourceLookup(): FieldLookup {
    return (this.adapting ?? this.decoder).lookup;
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

  /** Decodes a chunk in slices, and hands on the batch whenever it is full. */
  async #push(framer: Framer, chunk: Uint8Array, final: boolean): Promise<void> {
    const { rows } = this.decoder;
    let at = 0;
    do {
      const slice = chunk.subarray(at, at + SLICE_BYTES);
      at += SLICE_BYTES;
      framer.push(slice, final && at >= chunk.length);
      if (framer === this.#json?.framer) {
        await this.#decodeBatch(this.#json.take(), this.#json.counter);
      }
      if (rows.count >= BATCH_ROWS || rows.textBytes >= BATCH_TEXT_BYTES) await this.flush();
      await yieldToEventLoop(this.sink.signal);
    } while (at < chunk.length && !framer.stopped);
  }

  /** Decodes chunks, after their first `skip` bytes, until they end or the framer stops. */
  async #decodeText(framer: Framer, chunks: Chunks, skip = 0): Promise<void> {
    for await (const chunk of chunks) {
      if (skip < chunk.length) await this.#push(framer, chunk.subarray(skip), false);
      skip = Math.max(0, skip - chunk.length);
      if (framer.stopped) return;
    }
    await this.#push(framer, NO_BYTES, true);
  }

  /** Decodes the records that a format has read. */
  async #decodeRecords(records: Records, counter: SplitCounter): Promise<void> {
    for await (const batch of records) {
      await this.#decodeBatch(this.adapting ? withoutBigints(batch) : batch, counter);
    }
  }

  async #decodeBatch(batch: SourceRecord[], counter: SplitCounter): Promise<void> {
    const lines: number[] = [];
    const texts: string[] = [];
    for (const record of batch) {
      if ("reason" in record) {
        counter.records++;
        counter.reject(record);
        continue;
      }
      const made = this.adapting
        ? applyAdapter(this.adapting.adapt, record, counter)
        : [toJsonLine(record.value)];
      for (const text of made) {
        lines.push(record.line);
        texts.push(text);
      }
    }
    const bytes = Buffer.from(texts.join("\n"));
    const framer = this.decoder.open(counter);
    framer.offset = counter.position; // the position of a row orders it within its file
    counter.position += bytes.length;
    counter.sourceLines = lines;
    await this.#push(framer, bytes, true);
    counter.sourceLines = undefined;
  }

  /** Decodes one unpacked file or archive member. This is where its format is chosen. */
  async #decodeContent(
    chunks: Chunks,
    counter: SplitCounter,
    growing: boolean,
    { jsonOnly, isMember }: { jsonOnly?: boolean; isMember?: boolean } = {},
  ): Promise<void> {
    await using reader = new ByteReader(chunks);
    const head = await reader.peek(SNIFF_BYTES);
    if (!jsonOnly && !isJsonText(head, this.decoder.lookup)) {
      const { csvRecords } = await import("./formats/csv.ts");
      const records = csvRecords(head, reader.rest(), {
        lookup: this.#sourceLookup,
        growing,
        counter,
        isMember,
      });
      counter.isCsv ||= !!records;
      if (records) return await this.#decodeRecords(records, counter);
    }
    await this.#decodeText(this.#openJson(counter, growing), reader.rest());
  }

  /** Decodes a Parquet file, or those of its row groups that start within a range. */
  async #decodeParquet(
    file: SeekableFile,
    counter: SplitCounter,
    range?: InputSplit["range"],
  ): Promise<void> {
    const { parquetRecords } = await import("./formats/parquet.ts");
    const onWindows1252 = (): void => counter.note("windows1252");
    const records = parquetRecords(file, { range, onWindows1252 });
    if (range) counter.position = range.start * POSITIONS_PER_BYTE;
    await this.#decodeRecords(records, counter);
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

  /** Whether a file with these first bytes goes straight to the framer, from any offset. */
  #isPlainJson(head: Uint8Array): boolean {
    return isPlain(head) && isJsonText(head, this.decoder.lookup);
  }

  #openJson(counter: SplitCounter, growing: boolean): Framer {
    this.#json = this.adapting && new JsonRecords(this.adapting.lookup, counter);
    const framer = this.#json?.framer ?? this.decoder.open(counter);
    framer.growing = growing;
    return framer;
  }

  async #readWhole(split: InputSplit, index: number, counter: SplitCounter): Promise<void> {
    const { decoder, sink: { spool } } = this;
    const first = (await this.#nextChunk(index, true))!;
    if (this.#isPlainJson(first) && !split.shared) {
      const framer = this.#openJson(counter, !!split.growing);
      if (first.length === split.entry.size) return await this.#push(framer, first, true);
      return await this.#decodeText(framer, this.#chunks(split, index, true, first));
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
        await this.#decodeParquet(file, counter);
      } else {await this.#decodeContent(text.chunks, counter, growing, {
          jsonOnly: split.jsonOnly,
          isMember: text.name !== name,
        });}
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
      const boundary = findBoundary(bytes, framing, this.#sourceLookup);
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
      (head) => this.#isPlainJson(head) ? framingOf(head, this.#sourceLookup) : null,
    );
    if (
      !framing && !split.shared && isParquet(await this.store.read(entry, 0, Math.min(size, 5)))
    ) {
      const read: SeekableFile["read"] = (from, to) => this.store.read(entry, from, to);
      await this.#decodeParquet({ size, storedBytes: size, read }, counter, split.range);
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
    const framer = this.#openJson(counter, !!split.growing);
    counter.position = from.offset * POSITIONS_PER_BYTE;
    if (start) Object.assign(framer, structuredClone(from.parserState), { offset: from.offset });
    if (to.offset < size) framer.stopAt = to.offset;
    await this.#decodeText(framer, this.#chunks(split, index, true), from.offset - start);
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
  const reader = new SplitReader(decoder, store, prefetch, sink, adapting);
  const outcomes: SplitOutcome[] = [];
  for (const [index, split] of splits.entries()) {
    sink.signal?.throwIfAborted();
    outcomes.push(await reader.read(split, index));
  }
  await reader.flush();
  return { outcomes, findings: decoder.finish() };
}

/** Returns a batch with the columns that `readSplits` produces, and no rows. */
export function emptyBatch(schema: InputSchema, mapping: FieldMapping): Batch {
  return new BatchBuilder(new FieldLookup(schema, mapping).columns).batch();
}
