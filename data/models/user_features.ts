// One row for each user, to train a churn model on. `cancelled` is the label.
import type Polars from "nodejs-polars";

export const key = ["user_id"];

const DAY = 86_400_000;

export default function userFeatures(
  { events }: Record<string, Polars.LazyDataFrame>,
  pl: typeof Polars,
): Polars.LazyDataFrame {
  const visits = (page: string) => pl.col("page").eq(pl.lit(page)).cast(pl.Int64).sum();
  const millis = (column: string) => pl.col(column).cast(pl.Datetime("ms")).cast(pl.Int64);
  const distinct = (values: Polars.Expr) =>
    values.filter(values.isNotNull()).nUnique().cast(pl.Int64);

  return events
    .filter(pl.col("user_id").isNotNull())
    .groupBy("user_id")
    .agg(
      pl.col("event_time").max().alias("last_seen"),
      distinct(pl.col("event_time").cast(pl.Date)).alias("active_days"),
      distinct(pl.col("session_id")).alias("sessions"),
      pl.col("songplay_id").isNotNull().cast(pl.Int64).sum().alias("plays"),
      visits("Thumbs Up").alias("thumbs_up"),
      visits("Thumbs Down").alias("thumbs_down"),
      visits("Error").alias("errors"),
      // It counts to the user's last event and not to today, so that a rebuild gives the same rows.
      millis("event_time").max().sub(millis("registration").min())
        .cast(pl.Float64).div(DAY).floor().cast(pl.Int64).alias("days_since_signup"),
      visits("Cancellation Confirmation").gt(0).alias("cancelled"),
    );
}
