import pl from "nodejs-polars";
import { firstOfEach, type Frame } from "./expressions.ts";
import { columnsOf, SONG_CONTENT, SONGS } from "./schema.ts";

/** The record that stands for each song: the latest year's. Year 0 means unknown. */
export function songRecords(catalog: Frame): Frame {
  const dated = catalog.withColumn(pl.col("year").fillNull(pl.lit(0).cast(pl.Int32)));
  return firstOfEach(dated, ["song_id"], ["-year", ...SONG_CONTENT]);
}

/** The `songs` table: one row per `song_id`. */
export function songs(catalog: Frame): Frame {
  return songRecords(catalog).select(...columnsOf(SONGS));
}
