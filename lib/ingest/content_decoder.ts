/**
 * Turns the unpacked content of input files into batches of rows, whatever its format. JSON goes
 * straight to the decoder. The records of CSV, and those that an adapter has made, go there as
 * lines of JSON, so that all pass the same mapping and value rules. So do the rows of Parquet that
 * cannot be decoded by columns.
 */
import { Buffer } from "node:buffer";
import type { AdapterFunction } from "../mapping/adapter_code.ts";
import { yieldToEventLoop } from "../support/concurrency.ts";
import { applyAdapter, withoutBigints } from "./apply_adapter.ts";
import type { Decoder } from "./decode/decoder.ts";
import type { FieldLookup } from "./decode/field_lookup.ts";
import type { Framer } from "./decode/framer.ts";
import type { SplitCounter } from "./decode/split_counter.ts";
import { isJsonText, SNIFF_BYTES } from "./formats/csv_detect.ts";
import { JsonRecords } from "./formats/json_records.ts";
import { type Records, recordsOf, type SourceRecord, toJsonLine } from "./formats/records.ts";
import type { InputSplit, RowSink } from "./input_split.ts";
import { ByteReader, type Chunks } from "./unpack/byte_reader.ts";
import { isPlain } from "./unpack/contents.ts";
import type { SeekableFile } from "./unpack/seekable.ts";

const BATCH_ROWS = 120_000;
const BATCH_TEXT_BYTES = 32 << 20;
/** How much text is decoded at a time. This much stays in the processor's cache. */
const SLICE_BYTES = 256 << 10;
/**
 * The positions of a range's Parquet or adapted rows start at this many times its offset, to keep
 * their order.
 */
export const POSITIONS_PER_BYTE = 4096;
const NO_BYTES = new Uint8Array();

/** An adapter's function for one input, and the lookup that finds the records to give it. */
interface Adapting {
  adapt: AdapterFunction;
  lookup: FieldLookup;
}

export class ContentDecoder {
  /** With an adapter, what reads the JSON text that is open. */
  #json?: JsonRecords;

  constructor(
    private readonly decoder: Decoder,
    private readonly sink: RowSink,
    private readonly adapting?: Adapting,
  ) {}

  /** Hands the rows that have been decoded so far to the sink. */
  async flush(): Promise<void> {
    const { rows } = this.decoder;
    if (rows.count) await this.sink.onRows(rows.batch());
    this.decoder.endBatch();
  }

  /** The lookup that finds the records in a file's own text. */
  get sourceLookup(): FieldLookup {
    return (this.adapting ?? this.decoder).lookup;
  }

  /** Hands on the batch if it is full, and lets other work run. */
  async #endSlice(): Promise<void> {
    const { rows } = this.decoder;
    if (rows.count >= BATCH_ROWS || rows.textBytes >= BATCH_TEXT_BYTES) await this.flush();
    await yieldToEventLoop(this.sink.signal);
  }

  /** Decodes a chunk in slices, and hands on the batch whenever it is full. */
  async push(framer: Framer, chunk: Uint8Array, final: boolean): Promise<void> {
    let at = 0;
    do {
      const slice = chunk.subarray(at, at + SLICE_BYTES);
      at += SLICE_BYTES;
      framer.push(slice, final && at >= chunk.length);
      if (framer === this.#json?.framer) {
        await this.#decodeBatch(this.#json.take(), this.#json.counter);
      }
      await this.#endSlice();
    } while (at < chunk.length && !framer.stopped);
  }

  /** Decodes chunks, after their first `skip` bytes, until they end or the framer stops. */
  async decodeText(framer: Framer, chunks: Chunks, skip = 0): Promise<void> {
    for await (const chunk of chunks) {
      if (skip < chunk.length) await this.push(framer, chunk.subarray(skip), false);
      skip = Math.max(0, skip - chunk.length);
      if (framer.stopped) return;
    }
    await this.push(framer, NO_BYTES, true);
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
    await this.push(framer, bytes, true);
    counter.sourceLines = undefined;
  }

  /** Decodes one unpacked file or archive member. This is where its format is chosen. */
  async decodeContent(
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
        lookup: this.sourceLookup,
        growing,
        counter,
        isMember,
      });
      counter.isCsv ||= !!records;
      if (records) return await this.#decodeRecords(records, counter);
    }
    await this.decodeText(this.openJson(counter, growing), reader.rest());
  }

  /** Decodes a Parquet file, or those of its row groups that start within a range. */
  async decodeParquet(
    file: SeekableFile,
    counter: SplitCounter,
    range?: InputSplit["range"],
  ): Promise<void> {
    const { parquetColumns } = await import("./formats/parquet.ts");
    const onWindows1252 = (): void => counter.note("windows1252");
    if (range) counter.position = range.start * POSITIONS_PER_BYTE;
    for await (const columns of parquetColumns(file, { range, onWindows1252 })) {
      const decoded = this.adapting ? 0 : this.decoder.columnar.decode(columns, counter);
      if (decoded < columns.rows) {
        const rest = recordsOf(columns, decoded);
        await this.#decodeBatch(this.adapting ? withoutBigints(rest) : rest, counter);
      } else await this.#endSlice();
    }
  }

  /** Whether a file with these first bytes goes straight to the framer, from any offset. */
  isPlainJson(head: Uint8Array): boolean {
    return isPlain(head) && isJsonText(head, this.decoder.lookup);
  }

  openJson(counter: SplitCounter, growing: boolean): Framer {
    this.#json = this.adapting && new JsonRecords(this.adapting.lookup, counter);
    const framer = this.#json?.framer ?? this.decoder.open(counter);
    framer.growing = growing;
    return framer;
  }
}
