import pl from "nodejs-polars";
import { DTYPES, firstOfEach, type Frame, int64 } from "./expressions.ts";
import { PLAY_CONTENT, PLAY_KEY } from "./schema.ts";

/**
 * One row per play, in key order: drops events that were delivered twice, and adds `start_time`
 * and `songplay_id`. `songplays`, `users` and `time` all start from this.
 */
export function distinctPlays(events: Frame): Frame {
  const [ts, row] = [pl.col("ts"), pl.col("row").cast(pl.Int64)];
  const firstOfMillisecond = pl.when(ts.eq(ts.shift(1))).then(pl.lit(null)).otherwise(row);
  const rank = row.sub(firstOfMillisecond.forwardFill());
  return firstOfEach(events.select(...PLAY_KEY, ...PLAY_CONTENT), PLAY_KEY, PLAY_CONTENT)
    .withRowIndex("row")
    .withColumns(
      ts.mul(int64(1_000_000)).add(rank).alias("songplay_id"),
      ts.cast(DTYPES.timestamp).alias("start_time"),
    )
    .drop("row");
}
