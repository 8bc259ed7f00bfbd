/** The analyses that count events by their page: all pages, and the errors. */
import pl from "nodejs-polars";
import type { LazyFrame } from "../../support/columns/polars.ts";
import { dayNumber } from "../../tables/expressions.ts";
import { asDate } from "./calendar.ts";
import { countDistinct, isPage, ROWS, shareOf } from "./counts.ts";

export function pageViews(events: LazyFrame): LazyFrame {
  const count = pl.col("events");
  return events.groupBy("page").agg(ROWS.alias("events"), countDistinct("user_id", "users"))
    .withColumn(shareOf(count, count.sum()).alias("share"))
    .sort({ by: ["events", "page"], descending: [true, false], nullsLast: true });
}

/** Is true for the events of an error page, and for those whose HTTP status is an error. */
export function isError(pages: string[]): pl.Expr {
  return isPage(...pages).or(pl.col("status").gtEq(400).fillNull(pl.lit(false)));
}

/** Counts the errors of each day and status. `share` is their part of all that day's events. */
export function errors(events: LazyFrame, pages: string[]): LazyFrame {
  const dated = events.withColumn(dayNumber("event_time").alias("day"));
  return dated.filter(isError(pages)).groupBy(["day", "status"])
    .agg(ROWS.alias("errors"), countDistinct("user_id", "users"))
    .join(dated.groupBy("day").agg(ROWS.alias("events")), { on: "day" })
    .sort({ by: ["day", "status"], nullsLast: true })
    .select(
      asDate("day"),
      "status",
      "errors",
      "users",
      shareOf(pl.col("errors"), pl.col("events")).alias("share"),
    );
}
