/**
 * Tasks that get rows back when state is lost. They check state files against their hashes,
 * describe state files that no manifest lists, and read events and songs back out of the published
 * tables. `repair.ts` decides which of them a run needs.
 */
import { hash } from "node:crypto";
import { idColumns, playPagesOf } from "../../mapping/field_mapping.ts";
import { EXTRA_COLUMN, READ_FROM_COLUMN } from "../../mapping/input_schema.ts";
import {
  columnValues,
  concatFrames,
  type DataFrame,
  emptyFrame,
  type Expr,
  int64,
  type LazyFrame,
  pl,
  polarsType,
} from "../../support/columns/polars.ts";
import { mapConcurrent } from "../../support/concurrency.ts";
import { tablesFor } from "../../tables/all_tables.ts";
import {
  EVENT_CONTENT,
  EVENT_KEY,
  isPlay,
  withOtherPage,
  withoutSongsOfOtherEvents,
} from "../../tables/distinct_events.ts";
import { keptFieldsOfEvents } from "../../tables/events.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import { keptName } from "../../tables/kept_fields.ts";
import { PLAY_IDENTITY } from "../../tables/plays.ts";
import { type KeptColumn, type Table, timeColumnOf } from "../../tables/schema.ts";
import { loadChecked } from "../checked_file.ts";
import { tableDataset } from "../dataset.ts";
import { dateOfKey, groupOfState, GROUPS, matchesKeyHash, tableOf } from "../layout.ts";
import { describeFile, type LakeFile } from "../manifest/manifest.ts";
import { schemaOfKey } from "../migrations/old_keys.ts";
import { pageOfPlays, UNKNOWN_RECORD } from "../migrations/old_state.ts";
import { partitionValues } from "../partition_values.ts";
import type { TaskContext } from "../writing/context.ts";
import { countByDay, isOnDays } from "../writing/day_rows.ts";
import { decodeParquet } from "../writing/frame_files.ts";
import { slicesOf, STATE_TIME } from "../writing/slices.ts";
import type { StagedFile } from "../writing/staging.ts";
import { inBothSpellings } from "./salvaged_spellings.ts";
import {
  asState,
  extraBytesOf,
  isMonthGroup,
  scanEvents,
  scanState,
  stageState,
  stateColumns,
  storedType,
  withoutErased,
} from "./state_files.ts";

/** The name of a helper column. No table can have a column with this name. */
const ALTERED = "is altered";

/** Returns the keys of the files that are missing or altered. */
export async function findDamagedFiles(
  { lake }: TaskContext,
  { files }: { files: StagedFile[] },
): Promise<string[]> {
  const keys = await mapConcurrent(files, Math.min(lake.concurrency, 16), async (file) => {
    const { damage } = await loadChecked(lake, { ...file, key: file.stagedAt ?? file.key });
    return damage ? [file.key] : [];
  });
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

/** A state file that no manifest lists, or one day's slice of it. */
export interface UnlistedRows {
  group: string;
  file: StagedFile;
  /** The ids of the sources of its rows. */
  sources: string[];
}

/** The task that describes a state file which no manifest lists. */
export function describeUnlistedFile(
  context: TaskContext,
  { key }: { key: string },
): Promise<UnlistedRows[] | null> {
  return tryFile(context, key, (bytes) => {
    if (!matchesKeyHash(key, bytes)) return null;
    const rows = decodeParquet(bytes);
    const extraPerRow = Math.ceil(extraBytesOf(rows) / rows.height) || undefined;
    const file = {
      ...describeFile(key, bytes, rows.height),
      schema: schemaOfKey(key),
      extraPerRow,
    };
    const sourcesOf = (some: DataFrame): string[] =>
      columnValues(some.select("source").unique(), "source").sort();
    const group = groupOfState(key)!;
    if (!isMonthGroup(group)) return [{ group, file, sources: sourcesOf(rows) }];
    const slices = slicesOf({ ...file, days: countByDay(rows, STATE_TIME) }, STATE_TIME);
    return slices.map(([day, file]) => {
      const sources = sourcesOf(rows.filter(isOnDays(STATE_TIME, [day])));
      return { group: GROUPS.logs(day), file, sources };
    });
  });
}

/** The task that finds the days on which a published month's file has rows, if it can be read. */
export async function findDaysInFile(
  context: TaskContext,
  { key }: { key: string },
): Promise<string[]> {
  const table = tablesFor(context.job.options)[tableOf(key)!];
  const count = (bytes: Uint8Array): object =>
    countByDay(decodeParquet(bytes), timeColumnOf(table));
  return Object.keys(await tryFile(context, key, count) ?? {});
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
    const values = partitionValues({ ...tableDataset(table), partitionBy: names }, file);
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

/**
 * Reads a day table. If it has both a day's files and its month's, they are of two versions, and an
 * event may have other values in each. So each time's rows come from one of them: from the first,
 * unless the second has more.
 */
async function loadDayTable(
  context: TaskContext,
  table: Table,
  files: Published[],
): Promise<LazyFrame> {
  const [firstFiles, secondFiles] = Map.groupBy(files, ({ key }) => dateOfKey(key)).values();
  const first = await loadTable(context, table, firstFiles);
  if (!secondFiles) return first;
  const second = await loadTable(context, table, secondFiles);
  const on = timeColumnOf(table);
  const counts = (rows: LazyFrame, name: string): LazyFrame =>
    rows.groupBy(on).agg(pl.len().alias(name));
  const busier = counts(second, "second").join(counts(first, "first"), { on, how: "left" })
    .filter(pl.col("first").isNull().or(pl.col("second").gt(pl.col("first"))));
  return concatFrames([
    first.join(busier, { on, how: "anti" }),
    second.join(busier, { on, how: "semi" }),
  ]);
}

async function stageSalvaged(
  context: TaskContext,
  group: string,
  source: string,
  frame: LazyFrame,
): Promise<StagedFile | null> {
  const ofLogs = group !== GROUPS.catalog;
  const named = frame.withColumns(
    pl.lit(source).alias("source"),
    pl.lit(UNKNOWN_RECORD).alias(READ_FROM_COLUMN),
  );
  const columns = Object.keys(stateColumns(ofLogs, context.job.options));
  const rows = asState(context, ofLogs, [named]).select(...columns).collectSync();
  return rows.height ? await stageState(context, group, rows) : null;
}

/** A kept field's column of a table, as the state has it. */
function asStored(name: string, field: KeptColumn): Expr {
  return pl.col(name).cast(polarsType(storedType(field.type))).alias(keptName(field));
}

/** Turns the published rows of one day back into events as the state has them. */
async function publishedEvents(
  context: TaskContext,
  published: Salvage["published"],
): Promise<LazyFrame> {
  const { options } = context.job;
  const tables = tablesFor(options);
  const millisecondsOf = (name: string): Expr => pl.col(name).cast(pl.Int64);
  const extra = options.extraColumn ? [EXTRA_COLUMN] : [];
  const events = (await loadDayTable(context, tables.events, published.events)).select(
    ...["user_id", "session_id", "item_in_session", "level", "location", "user_agent"],
    ...["page", "auth", "method", "status", "songplay_id", ALTERED],
    millisecondsOf("event_time").alias("ts"),
    millisecondsOf("registration"),
    ...extra,
    ...keptFieldsOfEvents(options).map(([name, field]) => asStored(name, field)),
  );
  const samePlay = ["songplay_id", ...PLAY_IDENTITY];
  const details = events.select(...samePlay, ...EVENT_CONTENT, ...extra).dropNulls("songplay_id")
    .unique({ subset: samePlay, keep: "first" });
  const names = (await loadTable(context, tables.users, published.users)).drop(["level", ALTERED])
    .unique({ subset: ["user_id"], keep: "first" });
  const plays = (await loadDayTable(context, tables.songplays, published.songplays)).select(
    ...Object.keys(tablesFor({ ...options, keptFields: [] }).songplays.columns),
    ALTERED,
    millisecondsOf("start_time").alias("ts"),
    ...options.keptFields.map((field) => asStored(field.column, field)),
  ).join(details, { on: samePlay, how: "left", nullsEqual: true })
    .withColumn(pl.col("page").fillNull(pageOfPlays(playPagesOf(options)[0])))
    .join(names, { on: "user_id", how: "left" });
  // A play that `songplays` lacks has no title here. It would not be known again in its log.
  const others = withOtherPage(events, playPagesOf(options))
    .filter(isPlay().not().and(pl.col("songplay_id").isNull())).drop("other_page");
  return withOtherPage(concatFrames([plays, others]), playPagesOf(options));
}

/**
 * The task that takes from `songplays` and `events` what the state of a day lacks. It also counts
 * the events that it leaves out because they are of erased users.
 */
export async function salvageDay(
  context: TaskContext,
  { day, source, state, published }: Salvage & { day: string },
): Promise<{ file: StagedFile | null; erased: number }> {
  const stored = await scanEvents(context, { days: [day], old: state, fresh: [] }, "old");
  // `events` has no message ids, so those cannot tell what the state lacks.
  const ids = idColumns(context.job.options).filter((name) => name === "track_id");
  const key = [...EVENT_KEY, ...ids];
  const known = withoutSongsOfOtherEvents(stored, ids).select(...key).unique().collectSync();
  const ts = pl.col("ts");
  const start = Date.parse(day);
  const events = (await publishedEvents(context, published))
    .filter(ts.gtEq(int64(start)).and(ts.lt(int64(start + DAY_MS)))).collectSync().lazy();

  // An altered file may be of a later version, or damaged. Its events are taken only at the times
  // where it has more than the state, as elsewhere they may be the same events with other values.
  const countByTime = (rows: LazyFrame, name: string): LazyFrame =>
    rows.select(...key).unique().groupBy("ts").agg(pl.len().alias(name));
  const hasMore = pl.col("known").isNull().or(pl.col("published").gt(pl.col("known")));
  const busier = countByTime(events, "published").join(countByTime(known.lazy(), "known"), {
    on: "ts",
    how: "left",
  }).filter(hasMore);
  const unknown = events.join(inBothSpellings(known), { on: key, how: "anti", nullsEqual: true });
  const lacking = concatFrames([
    unknown.filter(pl.col(ALTERED).not()),
    unknown.filter(pl.col(ALTERED)).join(busier, { on: "ts", how: "semi" }),
  ]).collectSync();
  const rest = withoutErased(context, lacking);
  return {
    file: await stageSalvaged(context, GROUPS.logs(day), source, rest.lazy()),
    erased: lacking.height - rest.height,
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
  const kept = context.job.options.keptSongFields?.map((one) => asStored(one.column, one)) ?? [];
  return stageSalvaged(
    context,
    GROUPS.catalog,
    source,
    kept.length ? rows.withColumns(...kept) : rows,
  );
}
