/** The `churn` analysis: who left in each week, and what they did in the four weeks before. */
import pl from "nodejs-polars";
import { int64, type LazyFrame } from "../../support/columns/polars.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import type { AnalysisRequest } from "./analysis.ts";
import { asDate, millisecondsOf, mondayOf, touches } from "./calendar.ts";
import {
  countDistinct,
  countWhere,
  isPage,
  isPlayEvent,
  ROWS,
  shareOf,
  withUser,
} from "./counts.ts";
import { isError } from "./page_views.ts";

const DAYS_BEFORE = 28;
const PAGES_BEFORE = {
  thumbs_up: "Thumbs Up",
  thumbs_down: "Thumbs Down",
  adverts: "Roll Advert",
};

/** The events that are counted before a user leaves. That of a page which is not logged is null. */
function activities({ playPages, isLogged }: AnalysisRequest): [string, pl.Expr | undefined][] {
  return [
    ["plays", isPlayEvent(playPages)],
    ...Object.entries(PAGES_BEFORE).map(([name, page]): [string, pl.Expr | undefined] => [
      name,
      isLogged(page) ? isPage(page) : undefined,
    ]),
    ["errors", isLogged("Error") ? isError(["Error"]) : undefined],
  ];
}

/**
 * Returns a row for each week that touches the period and has an event of a user. A user who leaves
 * twice in a week counts once, at the first time.
 */
export function churn(events: LazyFrame, request: AnalysisRequest): LazyFrame {
  const known = withUser(events).withColumns(
    mondayOf("event_time").alias("week"),
    millisecondsOf("event_time").alias("ms"),
  );
  const reported = known.filter(touches(request.period, pl.col("week"), 7));
  const leavers = reported.filter(isPage(...request.pages)).groupBy(["user_id", "week"]).agg(
    pl.col("event_id").min().alias("left_with"),
    pl.col("ms").min().alias("left_at"),
  );
  const counted = activities(request);
  const isBefore = pl.col("event_id").lt(pl.col("left_with"))
    .and(pl.col("ms").gtEq(pl.col("left_at").sub(int64(DAYS_BEFORE * DAY_MS))));
  // Each leaver has a row in this join, if only for the event with which they left.
  const perLeaver = known.drop("week").join(leavers, { on: "user_id" })
    .groupBy(["user_id", "week"])
    .agg(...counted.flatMap(([name, is]) => is ? [countWhere(is.and(isBefore), name)] : []));
  const perWeek = perLeaver.groupBy("week").agg(
    ROWS.alias("churned"),
    ...counted.flatMap(([name, is]) => is ? [pl.col(name).mean()] : []),
  );
  const churned = pl.col("churned").fillNull(int64(0));
  return reported.groupBy("week").agg(countDistinct("user_id", "users"))
    .join(perWeek, { on: "week", how: "left" }).sort("week")
    .select(
      asDate("week"),
      "users",
      churned,
      shareOf(churned, pl.col("users")).alias("share"),
      ...counted.map(([name, is]) =>
        (is ? pl.col(name) : pl.lit(null).cast(pl.Float64)).alias(`${name}_before`)
      ),
    );
}
