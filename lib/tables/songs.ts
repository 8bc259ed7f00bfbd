import { type LazyFrame, pl } from "../columns/polars.ts";
import { firstOfEach } from "./expressions.ts";
import type { SchemaOptions, Table } from "./schema.ts";

const COLUMNS: Table["columns"] = {
  song_id: "string",
  title: "string",
  duration: "double",
  year: "int32",
  artist_id: "string",
};

const PARTITIONS = { "year-artist": ["year", "artist_id"], year: ["year"], none: [] };

/** Of records for one song and year, the one that sorts first by these is kept. */
const CONTENT = [
  "title",
  "artist_id",
  "duration",
  "artist_name",
  "artist_location",
  "artist_latitude",
  "artist_longitude",
];

export function songsTable({ songsPartition = "year-artist" }: SchemaOptions): Table<"songs"> {
  return {
    name: "songs",
    grain: "song_id",
    columns: COLUMNS,
    key: "song_id",
    references: [],
    partitionBy: PARTITIONS[songsPartition],
    from: "catalog",
    transform: songs,
  };
}

/** The record that stands for each song: the latest year's. Year 0 means unknown. */
export function songRecords(catalog: LazyFrame): LazyFrame {
  const dated = catalog.withColumn(pl.col("year").fillNull(pl.lit(0).cast(pl.Int32)));
  return firstOfEach(dated, ["song_id"], ["-year", ...CONTENT]);
}

/** The `songs` table: one row per `song_id`. */
export function songs(catalog: LazyFrame): LazyFrame {
  return songRecords(catalog).select(...Object.keys(COLUMNS));
}
