import { type LazyFrame, pl } from "../columns/polars.ts";
import { firstOfEach } from "./expressions.ts";
import type { Table } from "./schema.ts";
import { songRecords } from "./songs.ts";

const COLUMNS: Table["columns"] = {
  artist_id: "string",
  name: "string",
  location: "string",
  latitude: "double",
  longitude: "double",
};

export function artistsTable(): Table<"artists"> {
  return {
    name: "artists",
    grain: "artist_id",
    columns: COLUMNS,
    key: "artist_id",
    references: [],
    partitionBy: [],
    from: "catalog",
    transform: artists,
  };
}

function votes(records: LazyFrame, columns: string[]): LazyFrame {
  return records.dropNulls(columns).groupBy(["artist_id", ...columns]).agg(pl.len().alias("votes"));
}

/** Ties go to the shortest, so that "Kid Cudi" beats "Kid Cudi / Kanye West". */
function commonestText(records: LazyFrame, column: string): LazyFrame {
  const counted = votes(records, [column]).withColumn(pl.col(column).str.lengths().alias("length"));
  return firstOfEach(counted, ["artist_id"], ["-votes", "length", column])
    .select("artist_id", column);
}

/** The `artists` table: one row per `artist_id`, with the commonest of its songs' values. */
export function artists(catalog: LazyFrame): LazyFrame {
  const records = songRecords(catalog).dropNulls("artist_id").select(
    "artist_id",
    ...Object.keys(COLUMNS).slice(1).map((column) => pl.col(`artist_${column}`).alias(column)),
  );
  const pair = ["latitude", "longitude"];
  const coordinates = firstOfEach(votes(records, pair), ["artist_id"], ["-votes", ...pair]);
  const byArtist = { on: "artist_id", how: "left" } as const;
  return records.select("artist_id").unique()
    .join(commonestText(records, "name"), byArtist)
    .join(commonestText(records, "location"), byArtist)
    .join(coordinates, byArtist)
    .select(...Object.keys(COLUMNS))
    .sort("artist_id");
}
