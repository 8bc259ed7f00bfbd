import { type Expr, int64, type LazyFrame, pl } from "../columns/polars.ts";
import { cachedExpression, DAY_MS, dayNumber, firstOfEach, yearAndMonth } from "./expressions.ts";
import type { Table } from "./schema.ts";

export const WEEKDAY_NAMES: string[] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

const COLUMNS: Table["columns"] = {
  start_time: "timestamp",
  hour: "int32",
  day: "int32",
  week: "int32",
  weekday: "int32",
  weekday_name: "string",
  year: "int32",
  month: "int32",
};

export function timeTable(): Table<"time"> {
  return {
    name: "time",
    grain: "distinct time of a play",
    columns: COLUMNS,
    key: "start_time",
    references: [],
    partitionBy: ["year", "month"],
    from: "plays",
    transform: time,
  };
}

function parts(): Expr[] {
  const { dt } = pl.col("start_time");
  // Polars' calendar costs 50 ns for each part of each row, and these two need none.
  const hour = pl.col("start_time").cast(pl.Int64).div(int64(DAY_MS / 24)).modulo(int64(24));
  const weekday = dayNumber().add(int64(3)).modulo(int64(7)).cast(pl.Int32);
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

/** The `time` table: one row per distinct `start_time` of a play, in UTC. */
export function time(plays: LazyFrame): LazyFrame {
  return firstOfEach(plays.select("start_time"), ["start_time"], [])
    .withColumns(...cachedExpression("time", parts));
}
