/** The `songs` dimension. The catalog may have several records of a song, and one is chosen. */
import { type LazyFrame, pl } from "../support/columns/polars.ts";
import { firstOfEach } from "./expressions.ts";
import { keptColumns, withKeptFields } from "./kept_fields.ts";
import {
  type ColumnDeclarations,
  declareColumns,
  type SchemaOptions,
  type Table,
} from "./schema.ts";

const SONG_COLUMNS: ColumnDeclarations = {
  song_id: ["string", "The id of the song in the catalog."],
  title: ["string", "The title of the song."],
  duration: ["double", "The length of the song in seconds."],
};

/** These come last, whether or not the table is partitioned by them. */
const PARTITION_COLUMNS: ColumnDeclarations = {
  year: ["int32", "The year of release, or 0 if it is unknown."],
  artist_id: ["string", "The artist of the song. Null if the catalog has no id for the artist."],
};

const PARTITIONS = { "year-artist": ["year", "artist_id"], year: ["year"], none: [] };

/** Among a song's records of the same year, the one that sorts first by these columns is kept. */
const TIE_BREAKERS = [
  "title",
  "artist_id",
  "duration",
  "artist_name",
  "artist_location",
  "artist_latitude",
  "artist_longitude",
];

export function songsTable(options: SchemaOptions): Table<"songs"> {
  const { songsPartition = "year-artist", keptSongFields = [] } = options;
  const { columns, descriptions } = declareColumns({
    ...SONG_COLUMNS,
    ...keptColumns(keptSongFields, "song"),
    ...PARTITION_COLUMNS,
  });
  return {
    name: "songs",
    grain: "song_id",
    columns,
    descriptions,
    key: "song_id",
    references: [],
    partitionBy: PARTITIONS[songsPartition],
    from: "catalog",
    transform: (records) => withKeptFields(records, keptSongFields).select(...Object.keys(columns)),
  };
}

/** Replaces a missing year with 0, which is how the catalog itself writes an unknown year. */
export function fillUnknownYears(catalog: LazyFrame): LazyFrame {
  return catalog.withColumn(pl.col("year").fillNull(pl.lit(0).cast(pl.Int32)));
}

/** Keeps one record of each song: the one with the latest year. `more` names further tie-breakers. */
export function latestRecordOfEachSong(records: LazyFrame, more: string[] = []): LazyFrame {
  return firstOfEach(records, ["song_id"], ["-year", ...TIE_BREAKERS, ...more]);
}

/** The `songs` table: one row per `song_id`. */
export function songs(catalog: LazyFrame): LazyFrame {
  const dated = fillUnknownYears(catalog);
  const latest = latestRecordOfEachSong(dated);
  return songsTable({}).transform(latest);
}
