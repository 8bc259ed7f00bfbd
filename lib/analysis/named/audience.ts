/** The analyses of who listens, from plays alone: changes of level, active users and retention. */
import pl from "nodejs-polars";
import { int64, type LazyFrame } from "../../support/columns/polars.ts";
import { dayNumber } from "../../tables/expressions.ts";
import type { Period } from "../period.ts";
import { asDate, mondayOf, touches } from "./calendar.ts";
import { countDistinct, countWhere, isLevel, PLAYS, ROWS, withUser } from "./counts.ts";

const DAY = dayNumber();
const MONDAY = mondayOf("start_time");

/**
 * Counts each day's upgrades and downgrades. A change is dated by the first play at the new level,
 * and the play before it may lie outside the period.
 */
export function levelChanges(plays: LazyFrame, period: Period): LazyFrame {
  const user = pl.col("user_id");
  const isPaid = isLevel("paid");
  const changes = user.eq(user.shift(1)).and(isPaid.neq(isPaid.shift(1)));
  return withUser(plays).filter(isLevel("free").or(isPaid))
    .select("user_id", "songplay_id", "level", DAY.alias("day"))
    .sort(["user_id", "songplay_id"])
    .filter(changes.and(touches(period, pl.col("day"))))
    .groupBy("day").agg(countWhere(isPaid, "upgrades"), countWhere(isPaid.not(), "downgrades"))
    .sort("day").withColumns(asDate("day"));
}

export function activeUsers(plays: LazyFrame, unit: "day" | "week"): LazyFrame {
  return withUser(plays).select("user_id", (unit === "day" ? DAY : MONDAY).alias(unit))
    .groupBy(unit).agg(countDistinct("user_id", "users"), PLAYS)
    .sort(unit).withColumns(asDate(unit));
}

/**
 * A cohort is the users whose first play of all is in the same week. Returns a row for each cohort
 * and each week with plays from then on, even if none of the cohort played in it. Both weeks must
 * touch the period.
 */
export function retention(plays: LazyFrame, period: Period): LazyFrame {
  const active = withUser(plays).select("user_id", MONDAY.alias("monday")).unique()
    .withColumns(pl.col("monday").min().over("user_id").alias("cohort"))
    .groupBy(["cohort", "monday"]).agg(ROWS.alias("users")).cache();
  const cohort = pl.col("cohort");
  const monday = pl.col("monday");
  const users = pl.col("users").fillNull(int64(0));
  return active.filter(monday.eq(cohort)).select("cohort", pl.col("users").alias("cohort_users"))
    .join(active.select("monday").unique(), { how: "cross" })
    .filter(monday.gtEq(cohort).and(touches(period, cohort, 7)).and(touches(period, monday, 7)))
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
