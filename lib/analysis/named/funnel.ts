/** The `funnel` analysis: how many users went through some pages, in their order. */
import pl from "nodejs-polars";
import { concatFrames, int64, type LazyFrame } from "../../support/columns/polars.ts";
import { dayNumber } from "../../tables/expressions.ts";
import { IDS_PER_MS } from "../../tables/plays.ts";
import type { Period } from "../period.ts";
import { touches } from "./calendar.ts";
import { isLevel, isPage, ROWS, shareOf, withUser } from "./counts.ts";

/** The name of the first step of the way from free to paid, which any event of a free user takes. */
const WHILE_FREE = "(any, while free)";

/** `at` is the id of the event with which a user took the step before. */
const IS_LATER = pl.col("event_id").gt(pl.col("at"));
/** Events with the same time and no `item_in_session` may have happened in either order. */
const MAY_BE_LATER = pl.col("item_in_session").isNull()
  .and(pl.col("event_id").div(int64(IDS_PER_MS)).eq(pl.col("at").div(int64(IDS_PER_MS))));

/**
 * A user takes a step with their first event of its page after the step before, in any session.
 * The period chooses who starts: the first step must lie in it, and the others may come later.
 * With `startsFree`, being a free user is a step before the first page.
 */
export function funnel(
  events: LazyFrame,
  period: Period,
  pages: string[],
  startsFree: boolean,
): LazyFrame {
  const id = pl.col("event_id");
  const known = withUser(events);
  const isFirstStep = startsFree ? isLevel("free") : isPage(pages[0]);
  // The event that shows a user to be free may itself be their next step.
  let reached = known.filter(isFirstStep.and(touches(period, dayNumber("event_time"))))
    .groupBy("user_id").agg(id.min().sub(int64(startsFree ? 1 : 0)).alias("at"));
  const labels = startsFree ? [WHILE_FREE, ...pages] : pages;
  const steps = labels.map((page, n) => {
    if (n) {
      const isRepeat = labels.slice(0, n).some((one) => one.toLowerCase() === page.toLowerCase());
      const next = known.filter(isPage(page)).select("user_id", "event_id", "item_in_session")
        .join(reached, { on: "user_id" }).filter(isRepeat ? IS_LATER : IS_LATER.or(MAY_BE_LATER));
      const laterOfBoth = pl.when(IS_LATER).then(id).otherwise(pl.col("at"));
      reached = next.groupBy("user_id").agg(laterOfBoth.min().alias("at"));
    }
    return reached.select(
      int64(n + 1).alias("step"),
      pl.lit(page).alias("page"),
      ROWS.alias("users"),
    );
  });
  const users = pl.col("users");
  return concatFrames(steps).withColumns(
    shareOf(users, users.shift(1)).alias("share_of_previous"),
    shareOf(users, users.first()).alias("share_of_first"),
  );
}
