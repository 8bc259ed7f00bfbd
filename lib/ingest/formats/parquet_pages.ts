/**
 * Reads one column of a Parquet row group, a page at a time. hyparquet decodes the pages. Its own
 * loop over them is not used, as that holds a whole row group, which can have millions of rows, and
 * checks neither a page's checksum nor its size.
 */
import zlib from "node:zlib";
import type {
  ColumnMetaData,
  Compressors,
  DecodedArray,
  SchemaElement,
  SchemaTree,
} from "hyparquet";
import { decompressLz4, decompressLz4Raw } from "hyparquet-compressors";
import { parquetHeader, readPage } from "hyparquet/src/column.js";
import { messageOf } from "../../support/errors.ts";
import { formatNumber, printable } from "../../support/text.ts";
import { MAX_PAGE_BYTES, MAX_PAGE_VALUES, UndecodableError } from "../limits.ts";
import { ByteReader, type Chunks } from "../unpack/byte_reader.ts";
import type { SeekableFile } from "../unpack/seekable.ts";
import { type PageHeader, type PageParts, partsOf, readerOf } from "./parquet_page_parts.ts";
import { type ColumnDecoder, PARSERS, toJsonValues } from "./parquet_values.ts";

/** How much of a column is fetched at a time. On S3, each fetch is a request. */
const FETCH_BYTES = 1 << 20;
/** A page's header does not state its length. It is short, unless its statistics are long. */
const HEADER_BYTES = [1 << 10, 64 << 10, 40 << 20];

/** hyparquet has Snappy itself. */
const COMPRESSORS: Compressors = {
  GZIP: (bytes, length) => zlib.gunzipSync(bytes, { maxOutputLength: length || 1 }),
  ZSTD: (bytes, length) => zlib.zstdDecompressSync(bytes, { maxOutputLength: length || 1 }),
  BROTLI: (bytes, length) => zlib.brotliDecompressSync(bytes, { maxOutputLength: length || 1 }),
  // The library refuses the empty block that is the dictionary of a column of nulls.
  LZ4: (bytes, length) => length ? decompressLz4(bytes, length) : new Uint8Array(),
  LZ4_RAW: (bytes, length) => length ? decompressLz4Raw(bytes, length) : new Uint8Array(),
};

export interface ColumnEvents {
  /** Called before a page is decoded, with its size. It may throw. */
  onExpand(bytes: number): void;
  onWindows1252(): void;
}

/** A decoded page of data. Its levels say where the nulls are, and where each list begins. */
export interface Page extends Omit<PageParts, "stored"> {
  /** How many values it has, with the nulls. */
  count: number;
  /** Its values that are not null, or the column's dictionary if there are `indexes`. */
  values: DecodedArray;
  indexes?: Int32Array;
}

export function damagedError(why: string): UndecodableError {
  return new UndecodableError(`the Parquet file is damaged (${why})`);
}

/** Runs a step of the library, whose errors mean that the file is damaged. */
export function orDamaged<T>(step: () => T): T {
  try {
    return step();
  } catch (error) {
    throw error instanceof UndecodableError ? error : damagedError(messageOf(error));
  }
}

/** The offset of a column's first page. Some writers give 0 for a page that there is none of. */
export function startOf({ dictionary_page_offset, data_page_offset }: ColumnMetaData): number {
  return Number(dictionary_page_offset || data_page_offset);
}

async function* bytesOf(file: SeekableFile, column: ColumnMetaData): Chunks {
  const end = startOf(column) + Number(column.total_compressed_size);
  if (!(startOf(column) >= 0 && end <= file.size)) throw damagedError("a column lies outside it");
  for (let at = startOf(column); at < end; at += FETCH_BYTES) {
    yield await file.read(at, Math.min(end, at + FETCH_BYTES));
  }
}

function isUint32({ type, converted_type, logical_type: logical }: SchemaElement): boolean {
  const isUnsigned = logical?.type === "INTEGER" && !logical.isSigned;
  return type === "INT32" && (isUnsigned || converted_type === "UINT_32");
}

function lowHalves(values: BigInt64Array): Int32Array {
  return Int32Array.from(values, (value) => Number(BigInt.asIntN(32, value)));
}

function areBelow(limit: number, indexes: Int32Array): boolean {
  for (let n = 0; n < indexes.length; n++) if (indexes[n] >>> 0 >= limit) return false;
  return true;
}

/** Reads the pages of a leaf of the schema. */
export class PageReader {
  /** How many values the pages that have not been read must have. */
  valuesLeft: number;
  #path: string;
  #bytes: ByteReader;
  #decoder: ColumnDecoder;
  #dictionary: DecodedArray = [];

  /** `schemaPath` leads from the root of the schema to the leaf. */
  constructor(
    file: SeekableFile,
    column: ColumnMetaData,
    readonly schemaPath: SchemaTree[],
    private readonly events: ColumnEvents,
  ) {
    const { type, codec, path_in_schema: pathInSchema } = column;
    if (codec === "LZO") {
      throw new UndecodableError("it is Parquet compressed with LZO. Write it with Snappy or zstd");
    }
    const { element } = schemaPath.at(-1)!;
    const settings = { parsers: PARSERS, compressors: COMPRESSORS };
    this.#path = pathInSchema.join(".");
    this.#bytes = new ByteReader(bytesOf(file, column));
    this.#decoder = { type, codec, pathInSchema, element, schemaPath, ...settings };
    this.valuesLeft = Number(column.num_values);
  }

  damaged(fault: string): UndecodableError {
    return damagedError(`the column ${printable(this.#path)} ${fault}`);
  }

  tooLarge(what: string): UndecodableError {
    return new UndecodableError(
      `the column ${printable(this.#path)} has ${what} of more than ${MAX_PAGE_BYTES >> 20} MiB ` +
        `or ${formatNumber(MAX_PAGE_VALUES)} values`,
    );
  }

  async #readHeader(): Promise<PageHeader> {
    for (const length of HEADER_BYTES) {
      const bytes = await this.#bytes.peek(length);
      // A copy, as the library would read past the end of a view.
      const reader = readerOf(new Uint8Array(bytes));
      let header: PageHeader | undefined;
      try {
        header = parquetHeader(reader);
      } catch {
        // It is longer than this, or damaged.
      }
      if (header?.type && reader.offset < length) {
        await this.#bytes.take(reader.offset);
        return header;
      }
    }
    throw this.damaged("has a page with no valid header");
  }

  /** Decodes the next page, and returns it if it has any rows. */
  async next(): Promise<Page | undefined> {
    const header = await this.#readHeader();
    const { compressed_page_size: stored, uncompressed_page_size: size, crc } = header;
    const data = header.data_page_header ?? header.data_page_header_v2;
    const values = (data ?? header.dictionary_page_header)?.num_values ?? 0;
    if (![stored, size, values].every((n) => n >= 0)) throw this.damaged("has a page of no size");
    if (Math.max(stored, size) > MAX_PAGE_BYTES || values > MAX_PAGE_VALUES) {
      throw this.tooLarge("a page");
    }
    this.events.onExpand(size);
    const bytes = await this.#bytes.take(stored);
    if (bytes.length < stored) throw this.damaged("ends within a page");
    if (crc !== undefined && crc >>> 0 !== zlib.crc32(bytes)) {
      throw this.damaged("has a page whose checksum is wrong");
    }
    if (header.type === "DICTIONARY_PAGE") {
      this.#dictionary = orDamaged(() =>
        this.#convert(
          readPage(readerOf(bytes), header, this.#decoder, undefined, undefined, 0).data!,
        )
      );
    }
    if (!data || !values) return undefined;
    this.valuesLeft -= values;
    return orDamaged(() => this.#decode(bytes, header, data.encoding, values));
  }

  #convert(stored: DecodedArray): DecodedArray {
    return toJsonValues(stored, this.#decoder, this.events.onWindows1252);
  }

  #decode(bytes: Uint8Array, header: PageHeader, encoding: string, count: number): Page {
    // DuckDB writes a UINT32's first value with 33 bits, of which the library would lose one.
    const isWidened = encoding === "DELTA_BINARY_PACKED" && isUint32(this.#decoder.element);
    const decoder: ColumnDecoder = isWidened ? { ...this.#decoder, type: "INT64" } : this.#decoder;
    const { definitionLevels, repetitionLevels, stored } = partsOf(bytes, header, decoder);
    const levels = { count, definitionLevels, repetitionLevels };
    if (!encoding.endsWith("_DICTIONARY")) {
      const values = this.#convert(isWidened ? lowHalves(stored as BigInt64Array) : stored);
      return { ...levels, values };
    }
    const indexes = stored as Int32Array;
    if (!areBelow(this.#dictionary.length, indexes)) {
      throw this.damaged("has a value that its dictionary lacks");
    }
    return { ...levels, values: this.#dictionary, indexes };
  }
}
