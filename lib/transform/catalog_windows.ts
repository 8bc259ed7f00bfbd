/**
 * The tasks that turn the catalog's state into the lookup and the rows of its tables. Each works on
 * one window of a key, so that no thread holds a large catalog whole.
 */
import { CATALOG_FILES, GROUPS } from "../lake/layout.ts";
import { folderHash, type PartitionValue } from "../lake/partition_names.ts";
import { keyRange, WHOLE } from "../lake/state/key_windows.ts";
import { withSongHashes, withTrackHashes } from "../lake/state/song_hash.ts";
import {
  asState,
  currentRows,
  type DayBatch,
  inWindow,
  LEFTOVER_COLUMNS,
  scanBatch,
  type Window,
} from "../lake/state/state_files.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import {
  countNulls,
  encodeParquet,
  scanFiles,
  stageTemporary,
} from "../lake/writing/frame_files.ts";
import { type StagedFile, stageRunFile } from "../lake/writing/staging.ts";
import { idColumns } from "../mapping/field_mapping.ts";
import {
  columnValues,
  concatFrames,
  type DataFrame,
  type LazyFrame,
  numberSeries,
  pl,
  withSeries,
} from "../support/columns/polars.ts";
import { type TableName, tablesFor } from "../tables/all_tables.ts";
import { keptName } from "../tables/kept_fields.ts";
import { matchCandidates, MATCHED_TABLES } from "../tables/match.ts";
import { catalogText, withRepairedText } from "../tables/repair_text.ts";
import type { Table } from "../tables/schema.ts";
import { fillUnknownYears, latestRecordOfEachSong } from "../tables/songs.ts";
import { applyTransform } from "./apply_transform.ts";
import { garbledInCatalog, type GarbledText } from "./checks/garbled_text.ts";
import type { FreshRows } from "./checks/record_counts_check.ts";
import { checkReference, checkTable } from "./checks/table_checks.ts";

/**
 * In the rows of a partitioned table, the `folderHash` of the last partition value. Rows with the
 * same hash are written by one task. No table can have a column of this name.
 */
export const FOLDER = "folder hash";

/** One window of a table to build. */
export interface TableWindow {
  table: TableName;
  window: Window;
  /** The files of the published rows that overlap the window, if those are known. */
  previous?: StagedFile[];
}

export interface TablePart {
  rows?: StagedFile;
  /** The `FOLDER` of each row that differs from `previous`. It is 0 without partitions. */
  changed: number[];
}

export interface SongWindow {
  batch: DayBatch;
  /** The files of the lookup that the tables were matched against, if those are known. */
  previous?: StagedFile[];
  /** The tables that can be built from this window's songs alone. */
  tables: TableWindow[];
  /** The tables that have another key, and are built in windows of that from all songs' records. */
  later: TableName[];
}

export interface SongWindowBuilt extends FreshRows {
  lookup?: StagedFile;
  /** The hashes of the spellings whose plays may now match differently. */
  changed?: StagedFile;
  tables: TablePart[];
  /** The record of each song, for the tables that are built later. */
  records?: StagedFile;
  /** The double-encoded text in the records that this run read. */
  garbled: GarbledText[];
}

async function stageRows(
  context: TaskContext,
  group: string,
  rows: DataFrame,
  key: string,
): Promise<StagedFile | undefined> {
  if (!rows.height) return undefined;
  const name = `${group.replace("/", "-")}.parquet`;
  const bytes = encodeParquet(context, rows, "lz4");
  const file = await stageRunFile(context, CATALOG_FILES, name, bytes, rows.height);
  // To the audit, a year that is unknown is no value.
  const years = rows.columns.includes("year") ? rows.select(pl.col("year").eq(0).sum()).row(0) : [];
  const nulls = { ...countNulls(rows), ...years[0] > 0 && { year: years[0] } };
  return { ...file, keys: keyRange(rows, key), nulls };
}

/** The rows that only the previous files have in a window, or only `rows`. */
async function differing(
  context: TaskContext,
  rows: DataFrame,
  previous: StagedFile[],
  within: [column: string, Window],
): Promise<LazyFrame> {
  const before = (await scanFiles(context, previous)).map((old) => old.filter(inWindow(...within)));
  return concatFrames([rows.lazy(), ...before]).unique({ keep: "none" });
}

function withFolderHashes({ partitionBy }: Table, rows: DataFrame): DataFrame {
  if (!partitionBy.length) return rows;
  const hashes = columnValues<PartitionValue>(rows, partitionBy.at(-1)!).map(folderHash);
  return withSeries(rows, numberSeries(FOLDER, hashes, "int32"));
}

async function buildTablePart(
  context: TaskContext,
  { table: name, window, previous }: TableWindow,
  records: LazyFrame,
): Promise<TablePart> {
  const table = tablesFor(context.job.options)[name];
  const rows = withFolderHashes(table, applyTransform(table, records));
  // Its references are checked when all windows of all tables have been built.
  checkTable({ ...table, references: [] }, rows, {});
  if (MATCHED_TABLES.includes(name)) checkReference("the catalog", records, table, rows.lazy());
  const folder = table.partitionBy.length ? pl.col(FOLDER) : pl.lit(0).cast(pl.Int32);
  const changed = previous && (await differing(context, rows, previous, [table.key, window]))
    .withColumn(folder.alias(FOLDER)).select(FOLDER).unique().sort(FOLDER).collectSync();
  return {
    rows: await stageRows(context, GROUPS.rows(name), rows, table.key),
    changed: changed ? columnValues<number>(changed, FOLDER) : [],
  };
}

/** The task that builds a window of a table from the records of the songs. */
export async function buildTableWindow(
  context: TaskContext,
  { records, ...task }: TableWindow & { records: StagedFile[] },
): Promise<TablePart> {
  const all = asState(context, false, await scanFiles(context, records));
  const { key } = tablesFor(context.job.options)[task.table];
  return buildTablePart(context, task, all.filter(inWindow(key, task.window)).collectSync().lazy());
}

/** Keeps the columns that these tables read. */
function inputOf(tables: Table[], records: DataFrame): DataFrame {
  if (tables.some(({ inputColumns }) => !inputColumns)) return records;
  return records.select(...new Set(tables.flatMap((one) => Object.keys(one.inputColumns!))));
}

/** The task that chooses the record of each song in a window, and builds what follows from those. */
export async function buildSongWindow(
  context: TaskContext,
  { batch, previous, tables, later }: SongWindow,
): Promise<SongWindowBuilt> {
  const old = (await scanBatch(context, batch, "old", LEFTOVER_COLUMNS)).collectSync();
  const fresh = (await scanBatch(context, batch, "fresh", LEFTOVER_COLUMNS)).collectSync();
  const all = withSongHashes(
    concatFrames([old.lazy(), fresh.lazy()]).collectSync(),
    ["title", "artist_name"],
  );
  const { options } = context.job;
  const repaired = (records: DataFrame): DataFrame =>
    options.repairText ? withRepairedText(records, catalogText(options.keptSongFields)) : records;
  // A song's record is chosen by its text as it came, so that its artist does not depend on the repair.
  const chosen = repaired(
    latestRecordOfEachSong(
      fillUnknownYears(currentRows(all, ["song_id"])),
      options.keptSongFields?.map(keptName),
    )
      .drop(["source", "position", "kept_at", "heard"]).collectSync(),
  );

  const candidates = [matchCandidates(repaired(all).lazy(), chosen.lazy(), ["heard"])];
  if (idColumns(options).includes("track_id")) {
    candidates.push(withTrackHashes(chosen.select("song_id", "artist_id"), "song_id").lazy());
  }
  const lookup = concatFrames(candidates).collectSync();
  const changed = previous &&
    (await differing(context, lookup, previous, ["song_id", batch.window ?? WHOLE]))
      .select("heard").unique().collectSync();
  const kept = fresh.height && chosen.height - old.getColumn("song_id").nUnique();
  const built: SongWindowBuilt = {
    lookup: await stageRows(context, GROUPS.lookup, lookup, "song_id"),
    changed: changed?.height ? await stageTemporary(context, changed) : undefined,
    tables: [],
    garbled: garbledInCatalog(options, fresh),
    kept,
    duplicates: fresh.height - kept,
  };
  for (const table of tables) {
    built.tables.push(await buildTablePart(context, table, chosen.lazy()));
  }
  if (later.length && chosen.height) {
    const readers = later.map((name) => tablesFor(options)[name]);
    built.records = await stageTemporary(context, inputOf(readers, chosen));
  }
  return built;
}
