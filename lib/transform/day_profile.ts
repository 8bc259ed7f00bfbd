/** Measures what alerts need to know of each day's events. */
import type { Series } from "nodejs-polars";
import { type DayProfile, PROFILED_NULLS } from "../lake/manifest/manifest.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import { aggregateByDay, dayOfNumber } from "../lake/writing/day_rows.ts";
import { scanFiles } from "../lake/writing/frame_files.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { concatFrames, type DataFrame, pl, withSeries } from "../support/columns/polars.ts";
import { sum } from "../support/text.ts";
import { EVENT_KEY, isPlay } from "../tables/distinct_events.ts";
import { dayNumber } from "../tables/expressions.ts";

const CATEGORIES = ["page", "level"];
const MAX_COMMON_VALUES = 12;
const MAX_VALUE_LENGTH = 100;
/** No erasure reaches the manifests of earlier versions, so they get no value that is one user's. */
const MIN_USERS_OF_VALUE = 3;

type Counts = DayProfile["common"][string];

function commonest(counts: Counts): Counts {
  return counts.sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1)).slice(0, MAX_COMMON_VALUES);
}

function commonValuesByDay(events: DataFrame, column: string): Map<string, Counts> {
  const rows = events.lazy().select(dayNumber("ts"), column, "user").dropNulls(column)
    .groupBy(["days", column]).agg(pl.len(), pl.col("user").dropNulls().nUnique())
    .filter(pl.col("user").gtEq(MIN_USERS_OF_VALUE)).collectSync().rows()
    .filter(([, value]) => value.length <= MAX_VALUE_LENGTH);
  return new Map(
    [...Map.groupBy(rows, ([day]) => Number(day))].map(([day, own]) => [
      dayOfNumber(day),
      commonest(own.map(([, value, events]) => [value, events])),
    ]),
  );
}

/** Returns the profile of each day of some distinct events. */
export function profilesByDay(distinct: DataFrame): Map<string, DayProfile> {
  if (!distinct.height) return new Map();
  // Numbers are much faster to count than text, and several columns become one.
  const hashOf = (columns: string[], name: string): Series =>
    distinct.select(...columns).hashRows().alias(name);
  const timeless = EVENT_KEY.filter((name) => name !== "ts");
  const user = pl.when(pl.col("user_id").isNull()).then(pl.lit(null)).otherwise(pl.col("user"));
  const events = withSeries(distinct, hashOf(["user_id"], "user"), hashOf(timeless, "content"))
    .withColumn(user.alias("user"));
  const common = CATEGORIES.map((column) => commonValuesByDay(events, column));
  const figures = aggregateByDay<number[]>(
    events.lazy(),
    "ts",
    pl.col("user").dropNulls().nUnique(),
    pl.col("content").nUnique(),
    pl.col("ts").quantile(0.9).cast(pl.Float64),
    ...PROFILED_NULLS.map((name) => pl.col(name).isNull().and(isPlay()).sum()),
  );
  return new Map(
    figures.entries().map(([day, [users, varied, lateTime, ...nulls]]) => [day, {
      users,
      varied,
      lateTime,
      nulls: Object.fromEntries(
        PROFILED_NULLS.flatMap((name, n) => nulls[n] ? [[name, nulls[n]]] : []),
      ),
      common: Object.fromEntries(CATEGORIES.map((name, n) => [name, common[n].get(day) ?? []])),
    }]),
  );
}

/** The task that counts the users in some files of ids. One may be in several. */
export async function countUsers(context: TaskContext, files: StagedFile[]): Promise<number> {
  return concatFrames(await scanFiles(context, files)).dropNulls().unique().collectSync().height;
}

/** Adds up the profiles of a day's windows, which have this many `users` among them. */
export function joinProfiles(windows: DayProfile[], users: number): DayProfile {
  const totals = (pairs: Counts): Counts =>
    [...Map.groupBy(pairs, ([name]) => name)].map((
      [name, own],
    ) => [name, sum(own.map(([, n]) => n))]);
  return {
    users,
    varied: sum(windows.map(({ varied }) => varied)),
    lateTime: Math.max(...windows.map(({ lateTime }) => lateTime)),
    nulls: Object.fromEntries(totals(windows.flatMap(({ nulls }) => Object.entries(nulls)))),
    common: Object.fromEntries(
      CATEGORIES.map((
        name,
      ) => [name, commonest(totals(windows.flatMap(({ common }) => common[name])))]),
    ),
  };
}
