/**
 * Reads a whole input into a Polars frame in memory, for notebooks and other uses of the library. A
 * build does not use this: it streams its input into the state.
 */
import pl from "nodejs-polars";
import { Buffer } from "node:buffer";
import { SparkifyError } from "../base/errors.ts";
import { sum } from "../base/text.ts";
import type { Batch } from "../columns/batch.ts";
import { type MappingFlags, mappingFor, parseMapping } from "../input/field_mapping.ts";
import { type InputSchema, LOG_INPUT, SONG_INPUT } from "../input/input_schema.ts";
import type { Reject } from "../input/record_counts.ts";
import { writeBatch } from "../parquet/batch_writer.ts";
import { openStore, type S3Options } from "../storage/location.ts";
import { openSpool } from "../storage/spool.ts";
import { judgeFile } from "./file_verdict.ts";
import { findInput, type InputLocations, missingFolderError, noFilesError } from "./find/inputs.ts";
import { noticesOf } from "./findings.ts";
import { emptyBatch, readSplits } from "./read_splits.ts";

type ReadOptions = InputLocations & MappingFlags;

/** One input, typed and cleaned, with counts that cover every record. */
export interface Extracted {
  /** The usable records, repeats included. `source` is the file that each came from. */
  rows: pl.LazyDataFrame;
  files: number;
  /** Records read: the rows, the other events and the rejects. */
  records: number;
  /** Events that are not plays. */
  other: number;
  rejects: Reject[];
  /** Keys that the source is not known to have, and how many records had each. */
  extraKeys: Record<string, number>;
  notices: string[];
}

function toDataFrame(batch: Batch): pl.DataFrame {
  return pl.readParquet(Buffer.from(writeBatch(batch))).drop("position");
}

async function readInput(
  schema: InputSchema,
  where: ReadOptions,
  s3: S3Options,
): Promise<Extracted> {
  const mapping = mappingFor(schema, parseMapping(where));
  const builtInColumns = [...schema.fields.map(({ column }) => column), "source", "position"];
  for (const kept of mapping.keptFields) {
    if (builtInColumns.includes(kept.column)) kept.column += "_kept";
  }
  const notices: string[] = [];
  const notice = (message: string): void => void notices.push(message);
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
    if ("failure" in verdict) throw new SparkifyError(verdict.failure.message);
  }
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
  return readInput(LOG_INPUT, where, s3);
}
