/** The `time` dimension: each distinct time of a play, split into its calendar parts in UTC. */
import { type Expr, int64, type LazyFrame, pl } from "../support/columns/polars.ts";
import { cachedExpression, DAY_MS, dayNumber, firstOfEach, yearAndMonth } from "./expressions.ts";
import { declareColumns, type Table } from "./schema.ts";

export const WEEKDAY_NAMES: string[] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

const HOUR_MS = DAY_MS / 24;
/** Day 0, the first of January 1970, was a Thursday. */
const WEEKDAY_OF_DAY_0 = 3;

const { columns, descriptions } = declareColumns({
  start_time: ["timestamp", "The time of a play, in UTC, to the millisecond."],
  hour: ["int32", "The hour of the day, from 0 to 23."],
  day: ["int32", "The day of the month, from 1 to 31."],
  week: ["int32", "The ISO week, from 1 to 53. Near New Year it can be a week of another year."],
  weekday: ["int32", "The day of the week, from 0 for Monday to 6 for Sunday."],
  weekday_name: ["string", "The day of the week in English, from Mon to Sun."],
  year: ["int32", "The calendar year."],
  month: ["int32", "The month, from 1 to 12."],
});

export function timeTable(): Table<"time"> {
  return {
    name: "time",
    grain: "distinct time of a play",
    columns,
    descriptions,
    key: "start_time",
    references: [],
    partitionBy: ["year", "month"],
    from: "plays",
    transform: time,
  };
}

/** Returns each `start_time` once, in order. */
export function distinctStartTimes(plays: LazyFrame): LazyFrame {
  return firstOfEach(plays.select("start_time"), ["start_time"], []);
}

function calendarParts(): Expr[] {
  const { dt } = pl.col("start_time");
  // Polars' calendar functions cost 50 ns for each part of each row. These two need only arithmetic.
  const hour = pl.col("start_time").cast(pl.Int64).div(int64(HOUR_MS)).modulo(int64(24));
  const weekday = dayNumber().add(int64(WEEKDAY_OF_DAY_0)).modulo(int64(7)).cast(pl.Int32);
  return [
    hour.cast(pl.Int32).alias("hour"),
    dt.day().cast(pl.Int32).alias("day"),
    dt.week().cast(pl.Int32).alias("week"),
    weekday.alias("weekday"),
    weekday.replaceStrict([...WEEKDAY_NAMES.keys()], WEEKDAY_NAMES, undefined, pl.String)
      .alias("weekday_name"),
    ...yearAndMonth(),
  ];
}

/** Adds the hour, day, week, weekday, year and month of `start_time`. */
export function withCalendarParts(times: LazyFrame): LazyFrame {
  return times.withColumns(...cachedExpression("calendar parts", calendarParts));
}

/** The `time` table: one row per distinct `start_time` of a play, in UTC. */
export function time(plays: LazyFrame): LazyFrame {
  const times = distinctStartTimes(plays);
  return withCalendarParts(times);
}
