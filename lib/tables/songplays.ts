import { type LazyFrame, pl, polarsType } from "../columns/polars.ts";
import { yearAndMonth } from "./expressions.ts";
import { buildLookup, matchCandidates, withSongs } from "./match.ts";
import { keptName } from "./plays.ts";
import type { SchemaOptions, Table, TableOptions } from "./schema.ts";

export function songplaysTable({ unmatched, keptFields = [] }: SchemaOptions): Table<"songplays"> {
  const columns: Table["columns"] = {
    songplay_id: "int64",
    start_time: "timestamp",
    user_id: "string",
    level: "string",
    song_id: "string",
    artist_id: "string",
    session_id: "int64",
    location: "string",
    user_agent: "string",
    item_in_session: "int32",
    played_title: "string",
    played_artist: "string",
    played_seconds: "double",
    ...Object.fromEntries(keptFields.map(({ column, type }) => [column, type])),
    year: "int32",
    month: "int32",
  };
  return {
    name: "songplays",
    grain: "play",
    columns,
    key: "songplay_id",
    references: ["songs", "artists", "users", "time"],
    partitionBy: ["year", "month"],
    from: "plays",
    oneRowPerPlay: unmatched !== "drop",
    hasAllMatchedPlays: true,
    transform(plays) {
      const wanted = unmatched === "drop" ? plays.filter(pl.col("song_id").isNotNull()) : plays;
      const kept = keptFields.map((field) =>
        pl.col(keptName(field)).cast(polarsType(field.type)).alias(field.column)
      );
      return wanted.withColumns(...kept, ...yearAndMonth()).select(...Object.keys(columns));
    },
  };
}

/** The `songplays` table: one row per play, with the ids of the song that it matches, if any. */
export function songplays(
  plays: LazyFrame,
  catalog: LazyFrame,
  options: Partial<Pick<TableOptions, "match" | "unmatched">> = {},
): LazyFrame {
  const lookup = buildLookup(matchCandidates(catalog), options.match ?? "exact");
  return songplaysTable({ unmatched: options.unmatched }).transform(withSongs(plays, lookup));
}
