/**
 * Tasks that get rows back when state is lost. They check state files against their hashes,
 * describe state files that no manifest lists, and read plays and songs back out of the published
 * tables. `repair.ts` decides which of them a run needs.
 */
import { hash } from "node:crypto";
import { mapConcurrent } from "../base/concurrency.ts";
import {
  concatFrames,
  type DataFrame,
  emptyFrame,
  type Expr,
  int64,
  type LazyFrame,
  pl,
  polarsType,
} from "../columns/polars.ts";
import type { TaskContext } from "../execution/context.ts";
import { decodeParquet } from "../execution/frame_files.ts";
import { DamagedFileError, loadFile, type StagedFile } from "../execution/staging.ts";
import { GROUPS, matchesKeyHash, schemaOfKey } from "../lake/layout.ts";
import { describeFile, type LakeFile } from "../lake/manifest.ts";
import { partitionValues } from "../lake/partition_values.ts";
import { tablesFor } from "../tables/all_tables.ts";
import { DAY_MS } from "../tables/expressions.ts";
import { keptName, PLAY_KEY } from "../tables/plays.ts";
import type { Table } from "../tables/schema.ts";
import { asState, scanState, stageState, stateColumns, withoutErased } from "./state_files.ts";

/** The name of a helper column. No table can have a column with this name. */
const ALTERED = "is altered";

/** Returns the keys of the files that are missing or altered. */
export async function findDamagedFiles(
  context: TaskContext,
  { files }: { files: StagedFile[] },
): Promise<string[]> {
  const keys = await mapConcurrent(
    files,
    Math.min(context.lake.concurrency, 16),
    (file) =>
      loadFile(context, file).then(() => [], (error: unknown) => {
        if (error instanceof DamagedFileError) return [file.key];
        throw error;
      }),
  );
  return keys.flat();
}

/** Reads a file whose hash is not known. Returns null if it is missing or `read` throws. */
async function tryFile<T>(
  { lake }: TaskContext,
  key: string,
  read: (bytes: Uint8Array) => T,
): Promise<T | null> {
  const loaded = await lake.load(key);
  try {
    return loaded ? read(loaded.bytes) : null;
  } catch {
    return null;
  }
}

/** Describes a state file that no manifest lists, with the sources of its rows. */
export function describeUnlistedFile(
  context: TaskContext,
  { key }: { key: string },
): Promise<{ file: LakeFile; sources: string[] } | null> {
  return tryFile(context, key, (bytes) => {
    if (!matchesKeyHash(key, bytes)) return null;
    const rows = decodeParquet(bytes);
    const file = { ...describeFile(key, bytes, rows.height), schema: schemaOfKey(key) };
    return { file, sources: (rows.getColumn("source").unique().toArray() as string[]).sort() };
  });
}

/** A published file of a table. If its hash is not `sha256`, its rows may have been altered. */
export type Published = Pick<LakeFile, "key" | "partition"> & { sha256?: string };

export interface Salvage {
  /** What the new rows get as their source. */
  source: string;
  /** What is left of the state. */
  state: StagedFile[];
  /** By table. */
  published: Record<string, Published[]>;
}

/** Reads all of a table's rows that can be read. `ALTERED` marks those from an altered file. */
async function loadTable(
  context: TaskContext,
  table: Table,
  files: Published[] = [],
): Promise<LazyFrame> {
  const typed = (rows: DataFrame, file: Published): Expr[] => {
    const names = [...file.key.matchAll(/\/(\w+)=/g)].map(([, name]) => name);
    const values = partitionValues({ ...table, partitionBy: names }, file);
    return Object.entries(table.columns).map(([name, type]) =>
      (rows.columns.includes(name) ? pl.col(name) : pl.lit(values[name] ?? null))
        .cast(polarsType(type)).alias(name)
    );
  };
  const parts = await mapConcurrent(
    files,
    context.lake.concurrency,
    (file) =>
      tryFile(context, file.key, (bytes) => {
        const rows = decodeParquet(bytes);
        const altered = file.sha256 !== undefined && file.sha256 !== hash("sha256", bytes);
        rows.getColumn(table.key);
        return rows.lazy().select(...typed(rows, file), pl.lit(altered).alias(ALTERED))
          .collectSync();
      }),
  );
  const none = emptyFrame(table.columns).withColumn(pl.lit(false).alias(ALTERED)).head(0);
  return pl.concat([none, ...parts.filter((rows) => rows !== null)], {
    how: "vertical",
    rechunk: true,
  }).lazy();
}

async function stageSalvaged(
  context: TaskContext,
  group: string,
  source: string,
  frame: LazyFrame,
): Promise<StagedFile | null> {
  const ofPlays = group !== GROUPS.catalog;
  const named = frame.withColumn(pl.lit(source).alias("source")).collectSync();
  const columns = Object.keys(stateColumns(ofPlays, context.job.options));
  const rows = withoutErased(
    context,
    asState(context, ofPlays, [named.lazy()]).select(...columns).collectSync(),
  );
  return rows.height ? await stageState(context, group, rows) : null;
}

/** Takes from `songplays` the plays of a day that its state lacks, and counts all that are known. */
export async function salvageDay(
  context: TaskContext,
  { day, source, state, published }: Salvage & { day: string },
): Promise<{ file: StagedFile | null; plays: number }> {
  const { options } = context.job;
  const { songplays, users } = tablesFor(options);
  const left = (await scanState(context, true, state)).select(...PLAY_KEY);
  const [ts, start] = [pl.col("ts"), Date.parse(day)];
  const kept = options.keptFields.map((field) => {
    const stored = polarsType(field.type === "timestamp" ? "int64" : field.type);
    return pl.col(field.column).cast(stored).alias(keptName(field));
  });
  const facts: LazyFrame = (await loadTable(context, songplays, published.songplays))
    .select(...Object.keys(tablesFor({}).songplays.columns), ALTERED, ...kept)
    .withColumn(pl.col("start_time").cast(pl.Int64).alias("ts"))
    .filter(ts.gtEq(int64(start)).and(ts.lt(int64(start + DAY_MS))));
  // An altered file may be of a later version, or damaged. Only a new time is sure to be a new play.
  const lacking = concatFrames([
    facts.filter(pl.col(ALTERED).not())
      .join(left, { on: PLAY_KEY, how: "anti", nullsEqual: true }),
    facts.filter(pl.col(ALTERED)).join(left.select("ts"), { on: "ts", how: "anti" }),
  ]).collectSync().lazy();
  const names = (await loadTable(context, users, published.users)).drop(["level", ALTERED])
    .unique({ subset: ["user_id"], keep: "first" });
  const rows = lacking.join(names, { on: "user_id", how: "left" });
  return {
    file: await stageSalvaged(context, GROUPS.plays(day), source, rows),
    plays: concatFrames([left, lacking.select(...PLAY_KEY)]).unique().collectSync().height,
  };
}

/** Takes from `songs` and `artists` a record for each song that the state lacks. */
export async function salvageCatalog(
  context: TaskContext,
  { source, state, published }: Salvage,
): Promise<StagedFile | null> {
  const { songs, artists } = tablesFor(context.job.options);
  const left = (await scanState(context, false, state)).select("song_id");
  const details = Object.keys(artists.columns).slice(1)
    .map((column) => pl.col(column).alias(`artist_${column}`));
  const known = (await loadTable(context, artists, published.artists)).select(
    "artist_id",
    ...details,
  );
  const rows = (await loadTable(context, songs, published.songs)).dropNulls("song_id")
    .join(left, { on: "song_id", how: "anti" }).join(known, { on: "artist_id", how: "left" });
  return stageSalvaged(context, GROUPS.catalog, source, rows);
}
