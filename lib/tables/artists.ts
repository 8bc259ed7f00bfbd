/**
 * The `artists` dimension. The catalog repeats an artist's details in each song's record, and the
 * records may disagree, so each song has one vote for the name, the location and the coordinates.
 */
import { type LazyFrame, pl } from "../support/columns/polars.ts";
import { firstOfEach } from "./expressions.ts";
import { declareColumns, type Table } from "./schema.ts";
import { fillUnknownYears, latestRecordOfEachSong } from "./songs.ts";

const { columns, descriptions } = declareColumns({
  artist_id: ["string", "The id of the artist in the catalog."],
  name: ["string", "The commonest name among the songs of the artist."],
  location: ["string", "The commonest location among the songs of the artist, as free text."],
  latitude: ["double", "Degrees north, from the commonest complete pair of coordinates."],
  longitude: ["double", "Degrees east, from the same pair as latitude."],
});

export function artistsTable(): Table<"artists"> {
  return {
    name: "artists",
    grain: "artist_id",
    columns,
    descriptions,
    key: "artist_id",
    references: [],
    partitionBy: [],
    from: "catalog",
    inputColumns: {
      artist_id: "string",
      artist_name: "string",
      artist_location: "string",
      artist_latitude: "double",
      artist_longitude: "double",
    },
    transform: artistsOfSongs,
  };
}

/** Keeps the artist's columns of each record that has an artist id, under this table's names. */
export function artistDetails(songRecords: LazyFrame): LazyFrame {
  return songRecords.dropNulls("artist_id").select(
    "artist_id",
    pl.col("artist_name").alias("name"),
    pl.col("artist_location").alias("location"),
    pl.col("artist_latitude").alias("latitude"),
    pl.col("artist_longitude").alias("longitude"),
  );
}

/** Counts, as `votes`, the songs of each artist that have each combination of these columns. */
function countVotes(details: LazyFrame, names: string[]): LazyFrame {
  return details.dropNulls(names).groupBy(["artist_id", ...names]).agg(pl.len().alias("votes"));
}

/** A tie goes to the shortest text, so that "Kid Cudi" beats "Kid Cudi / Kanye West". */
function commonestText(details: LazyFrame, column: string): LazyFrame {
  const counted = countVotes(details, [column])
    .withColumn(pl.col(column).str.lengths().alias("length"));
  return firstOfEach(counted, ["artist_id"], ["-votes", "length", column])
    .select("artist_id", column);
}

/** Returns each artist's commonest name. */
export function commonestNames(details: LazyFrame): LazyFrame {
  return commonestText(details, "name");
}

/** Returns each artist's commonest location. */
export function commonestLocations(details: LazyFrame): LazyFrame {
  return commonestText(details, "location");
}

/** Returns each artist's commonest coordinates. They count as a pair, so places never mix. */
export function commonestCoordinates(details: LazyFrame): LazyFrame {
  const pair = ["latitude", "longitude"];
  return firstOfEach(countVotes(details, pair), ["artist_id"], ["-votes", ...pair])
    .select("artist_id", ...pair);
}

/** Makes one row for each artist from one record of each song. */
function artistsOfSongs(songRecords: LazyFrame): LazyFrame {
  const details = artistDetails(songRecords);
  const names = commonestNames(details);
  const locations = commonestLocations(details);
  const coordinates = commonestCoordinates(details);

  const byArtist = { on: "artist_id", how: "left" } as const;
  return details.select("artist_id").unique()
    .join(names, byArtist)
    .join(locations, byArtist)
    .join(coordinates, byArtist)
    .select(...Object.keys(columns))
    .sort("artist_id");
}

/** The `artists` table: one row per `artist_id`, with the commonest of its songs' values. */
export function artists(catalog: LazyFrame): LazyFrame {
  return artistsOfSongs(latestRecordOfEachSong(fillUnknownYears(catalog)));
}
