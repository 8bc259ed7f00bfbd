import pl from "nodejs-polars";
import { firstOfEach, type Frame, int64, YEAR_AND_MONTH } from "./expressions.ts";
import { WEEKDAY_NAMES } from "./schema.ts";

const { dt } = pl.col("start_time");
const weekday = dt.weekday().sub(int64(1)).cast(pl.Int32); // Polars counts from 1
const PARTS = [
  dt.hour().cast(pl.Int32).alias("hour"),
  dt.day().cast(pl.Int32).alias("day"),
  dt.week().cast(pl.Int32).alias("week"),
  weekday.alias("weekday"),
  weekday.replaceStrict([...WEEKDAY_NAMES.keys()], WEEKDAY_NAMES, undefined, pl.String)
    .alias("weekday_name"),
  ...YEAR_AND_MONTH,
];

/** The `time` table: one row per distinct `start_time` of a play, in UTC. */
export function time(plays: Frame): Frame {
  return firstOfEach(plays.select("start_time"), ["start_time"], []).withColumns(...PARTS);
}
