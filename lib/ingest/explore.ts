/**
 * Reads a whole input into a Polars frame in memory, for notebooks and other uses of the library. A
 * build does not use this: it streams its input into the state.
 */
import pl from "nodejs-polars";
import { Buffer } from "node:buffer";
import type { Reject } from "../lake/record_counts.ts";
import { chooseAdapter } from "../mapping/adapter_code.ts";
import { adapterAdvice } from "../mapping/built_in_adapters.ts";
import {
  type FieldMapping,
  fieldsOf,
  type MappingFlags,
  mappingFor,
  parseMapping,
  playPagesOf,
  withFreeNames,
} from "../mapping/field_mapping.ts";
import { type InputSchema, LOG_INPUT, SONG_INPUT } from "../mapping/input_schema.ts";
import type { Batch } from "../support/columns/batch.ts";
import { SparkifyError } from "../support/errors.ts";
import { writeBatch } from "../support/parquet/batch_writer.ts";
import { openStore, type S3Options } from "../support/storage/location.ts";
import { openSpool } from "../support/storage/spool.ts";
import { sum } from "../support/text.ts";
import { nothingAdapted } from "./adapter_checks.ts";
import { judgeFile } from "./file_verdict.ts";
import {
  findInput,
  type InputLocations,
  lacksCatalog,
  missingFolderError,
  NO_CATALOG,
  noFilesError,
} from "./find/inputs.ts";
import { noticesOf } from "./findings.ts";
import { emptyBatch, readSplits } from "./read_splits.ts";

type ReadOptions = InputLocations & MappingFlags;

/** Keeps a kept field's column apart from a built-in column of the same name, while it is read. */
const KEPT_PREFIX = "kept ";

/** One input, typed and cleaned, with counts that cover every record. */
export interface Extracted {
  /** The usable records, repeats included. `source` is the file that each came from. */
  rows: pl.LazyDataFrame;
  files: number;
  /** Records read: the plays or songs, the other records and the rejects. */
  records: number;
  /** Events that are not plays, whether or not they are rows, and a log shipper's own records. */
  other: number;
  rejects: Reject[];
  /** Keys that the source is not known to have, and how many records had each. */
  extraKeys: Record<string, number>;
  notices: string[];
}

/** Returns the function that makes a batch into the frame that the caller gets. */
function frameMaker(
  schema: InputSchema,
  mapping: FieldMapping,
  playsOnly: boolean,
): (batch: Batch) => pl.DataFrame {
  const shown = fieldsOf(schema, mapping).filter(({ auxiliary }) => !playsOnly || !auxiliary)
    .map(({ column }) => column);
  const taken = [...shown, "source", "position"];
  const kept = withFreeNames(mapping.keptFields, taken).map(({ column, type }, n) => {
    const values = pl.col(KEPT_PREFIX + mapping.keptFields[n].column);
    return (type === "boolean" ? values.cast(pl.Bool) : values).alias(column);
  });
  const columns = [...shown.map((name) => pl.col(name)), ...kept, pl.col("source")];
  const pages = playPagesOf(mapping);
  const isPlay = pages.map((page) => pl.col("page").str.toLowerCase().eq(pl.lit(page)))
    .reduce((one, other) => one.or(other));
  return (batch) => {
    const rows = pl.readParquet(Buffer.from(writeBatch(batch)));
    return (playsOnly && !pages.includes("*") ? rows.filter(isPlay) : rows).select(...columns);
  };
}

async function readInput(
  schema: InputSchema,
  where: ReadOptions,
  s3: S3Options,
  { playsOnly = false } = {},
): Promise<Extracted> {
  const given = mappingFor(schema, {
    ...parseMapping(where),
    adapter: chooseAdapter(where.adapter),
  });
  const toDataFrame = frameMaker(schema, given, playsOnly);
  const keptFields = given.keptFields.map((one) => ({ ...one, column: KEPT_PREFIX + one.column }));
  const mapping = { ...given, keptFields };
  const notices: string[] = [];
  const notice = (message: string): void => void notices.push(message);
  if (lacksCatalog(schema, where)) {
    const rows = toDataFrame(emptyBatch(schema, mapping)).lazy();
    return {
      rows,
      files: 0,
      records: 0,
      other: 0,
      rejects: [],
      extraKeys: {},
      notices: [NO_CATALOG],
    };
  }
  const listing = await findInput(schema, where, { open: openStore, access: s3, notice });
  if (!listing) throw missingFolderError(schema, where.input!);
  const { files, shared } = listing;
  const store = await openStore(listing.root, s3);
  if (!files.length) throw noFilesError(schema, store, listing);
  using spool = openSpool();
  const dataFrames = [toDataFrame(emptyBatch(schema, mapping))];
  const rejects: Reject[] = [];
  const splits = files.map((entry) => ({ entry, source: store.locate(entry.key), shared }));
  const { outcomes, findings } = await readSplits(schema, mapping, store, splits, {
    spool,
    onRows: (batch) => void dataFrames.push(toDataFrame(batch)),
    onReject: (reject) => rejects.push(reject),
  });
  for (const [n, { source }] of splits.entries()) {
    const verdict = judgeFile(schema, mapping, source, [outcomes[n]]);
    if (!("failure" in verdict)) continue;
    const advice = schema.only ? adapterAdvice(mapping, findings.fittingAdapter) : "";
    throw new SparkifyError(verdict.failure.message + advice);
  }
  notices.push(...nothingAdapted(schema, mapping, outcomes, findings));
  return {
    rows: pl.concat(dataFrames).lazy(),
    files: files.length,
    records: sum(outcomes.map(({ records }) => records)),
    other: sum(outcomes.map(({ other }) => other)),
    rejects,
    extraKeys: findings.extraKeys,
    notices: [...notices, ...noticesOf(schema, mapping, findings)],
  };
}

/** Reads the song catalog into memory, a row for each usable record. */
export function readCatalog(where: ReadOptions, s3: S3Options = {}): Promise<Extracted> {
  return readInput(SONG_INPUT, where, s3);
}

/** Reads the event logs into memory, a row for each play. */
export function readPlays(where: ReadOptions, s3: S3Options = {}): Promise<Extracted> {
  return readInput(LOG_INPUT, where, s3, { playsOnly: true });
}

/**
 * Reads the event logs into memory, a row for each event of any page. The columns are those of
 * `readPlays`, and `page`, `auth`, `method`, `status` and `registration` (in epoch milliseconds).
 */
export function readEvents(where: ReadOptions, s3: S3Options = {}): Promise<Extracted> {
  return readInput(LOG_INPUT, where, s3);
}
