/**
 * The analyses of how people use the service: sessions, changes of level, active users and
 * retention. They read only plays. Days are UTC, and weeks start on Monday.
 */
import pl from "nodejs-polars";
import { int64, type LazyFrame } from "../columns/polars.ts";
import { dayNumber } from "../tables/expressions.ts";

const MS = pl.col("start_time").cast(pl.Int64);
const ROWS = pl.len().cast(pl.Int64);

const DAY = dayNumber();
/** The day number of the week's Monday. Day 0 was a Thursday, three days after a Monday. */
const MONDAY = DAY.add(int64(3)).div(int64(7)).mul(int64(7)).sub(int64(3));

function asDate(column: string): pl.Expr {
  return pl.col(column).cast(pl.Int32).cast(pl.Date);
}

function playsWithUser(plays: LazyFrame): LazyFrame {
  return plays.filter(pl.col("user_id").isNotNull());
}

/**
 * Returns one row per session. A session is one user's plays with one `session_id`, because
 * different users can have the same id. It lasts from the start of its first play until the last of
 * its songs would end.
 */
export function eachSession(plays: LazyFrame): LazyFrame {
  const end = MS.cast(pl.Float64).add(pl.col("played_seconds").fillNull(0).mul(1000));
  return playsWithUser(plays).filter(pl.col("session_id").isNotNull())
    .groupBy(["user_id", "session_id"])
    .agg(
      DAY.min().alias("day"),
      end.max().sub(MS.min().cast(pl.Float64)).div(60_000).alias("minutes"),
      ROWS.alias("plays"),
    );
}

export const SESSION_METRICS: pl.Expr[] = [
  ROWS.alias("sessions"),
  pl.col("minutes").mean().alias("mean_minutes"),
  pl.col("minutes").median().alias("median_minutes"),
  pl.col("plays").mean().alias("mean_plays"),
];

export function sessions(plays: LazyFrame): LazyFrame {
  return eachSession(plays).groupBy("day").agg(...SESSION_METRICS).sort("day")
    .withColumns(asDate("day"));
}

/**
 * Counts each day's upgrades and downgrades. A change is dated by the first play at the new level.
 */
export function levelChanges(plays: LazyFrame): LazyFrame {
  const user = pl.col("user_id");
  const level = pl.col("level");
  const is = (name: string): pl.Expr => level.eq(pl.lit(name));
  return playsWithUser(plays).filter(is("free").or(is("paid")))
    .select("user_id", "songplay_id", "level", DAY.alias("day"))
    .sort(["user_id", "songplay_id"])
    .filter(user.eq(user.shift(1)).and(level.neq(level.shift(1))))
    .groupBy("day").agg(
      is("paid").cast(pl.Int64).sum().alias("upgrades"),
      is("free").cast(pl.Int64).sum().alias("downgrades"),
    )
    .sort("day").withColumns(asDate("day"));
}

export function activeUsers(plays: LazyFrame, unit: "day" | "week"): LazyFrame {
  return playsWithUser(plays).select("user_id", (unit === "day" ? DAY : MONDAY).alias(unit))
    .groupBy(unit).agg(
      pl.col("user_id").nUnique().cast(pl.Int64).alias("users"),
      ROWS.alias("plays"),
    )
    .sort(unit).withColumns(asDate(unit));
}

/**
 * A cohort is the users whose first play is in the same week. Returns a row for each cohort and
 * each week with plays from then on, even if none of the cohort played in it.
 */
export function retention(plays: LazyFrame): LazyFrame {
  const active = playsWithUser(plays).select("user_id", MONDAY.alias("monday")).unique()
    .withColumns(pl.col("monday").min().over("user_id").alias("cohort"))
    .groupBy(["cohort", "monday"]).agg(ROWS.alias("users")).cache();
  const cohort = pl.col("cohort");
  const monday = pl.col("monday");
  const users = pl.col("users").fillNull(int64(0));
  return active.filter(monday.eq(cohort)).select("cohort", pl.col("users").alias("cohort_users"))
    .join(active.select("monday").unique(), { how: "cross" })
    .filter(monday.gtEq(cohort))
    .join(active, { on: ["cohort", "monday"], how: "left" })
    .sort(["cohort", "monday"])
    .select(
      asDate("cohort"),
      monday.sub(cohort).div(int64(7)).alias("week"),
      "cohort_users",
      users,
      users.cast(pl.Float64).div(pl.col("cohort_users")).alias("share"),
    );
}
