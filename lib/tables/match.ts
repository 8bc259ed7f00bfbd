/**
 * Matches plays to the catalog's songs. A play is matched by its track's id if it has one, and
 * otherwise by its title, artist name and duration. Each join is on unique keys, so no play is ever duplicated.
 */
import {
  columnValues,
  type Expr,
  type LazyFrame,
  pl,
  textSeries,
  withSeries,
} from "../support/columns/polars.ts";
import { firstOfEach } from "./expressions.ts";
import { fold } from "./fold.ts";
import type { TableOptions } from "./schema.ts";
import { songs } from "./songs.ts";

/** The only columns of a play that matching reads. */
export const MATCH_COLUMNS: string[] = ["played_title", "played_artist", "played_seconds"];
/** The tables whose keys a match gives to a play. */
export const MATCHED_TABLES: string[] = ["songs", "artists"];
const ORDERED_LEFT_JOIN = { how: "left", maintainOrder: "left" } as const;

/** The catalog, prepared for joining to plays. */
export interface SongLookup {
  /** One song for each title, artist name and duration. */
  exact: LazyFrame;
  /** Every candidate under its folded title and artist name. Only `--match loose` has this. */
  loose?: LazyFrame;
}

/**
 * Returns every spelling and duration that the catalog has for a song, with that song's ids.
 * `chosen` has one row for each song, with its `artist_id`.
 * `more` names other columns of the catalog to keep.
 */
export function matchCandidates(
  catalog: LazyFrame,
  chosen: LazyFrame = songs(catalog),
  more: string[] = [],
): LazyFrame {
  return catalog
    .select(
      "song_id",
      pl.col("title").alias("played_title"),
      pl.col("artist_name").alias("played_artist"),
      "duration",
      ...more,
    )
    .dropNulls(["played_title", "played_artist"])
    .unique()
    .join(chosen.select("song_id", "artist_id"), { on: "song_id" });
}

/** Keeps one candidate for each title, artist name and duration: the smallest `song_id`. */
export function exactLookup(candidates: LazyFrame): LazyFrame {
  const timed = candidates.dropNulls("duration").rename({ duration: "played_seconds" });
  return firstOfEach(timed, MATCH_COLUMNS, ["song_id"]);
}

/**
 * Adds `folded_title` and `folded_artist`. This is the only eager step, because folding is done in
 * JavaScript. It costs time for every row, so pass it distinct rows.
 */
function withFoldedNames(rows: LazyFrame): LazyFrame {
  const frame = rows.collectSync();
  const titles = textSeries("folded_title", columnValues(frame, "played_title").map(fold));
  const artists = textSeries("folded_artist", columnValues(frame, "played_artist").map(fold));
  return withSeries(frame, titles, artists).lazy();
}

/** Replaces each candidate's title and artist name with their folded spellings. */
export function looseLookup(candidates: LazyFrame): LazyFrame {
  return withFoldedNames(candidates.dropNulls("played_title")).drop([
    "played_title",
    "played_artist",
  ]);
}

export function buildLookup(candidates: LazyFrame, match: TableOptions["match"]): SongLookup {
  return {
    exact: exactLookup(candidates),
    loose: match === "loose" ? looseLookup(candidates) : undefined,
  };
}

/** Adds `song_id` and `artist_id` where the title, artist name and duration are all equal. */
export function matchExactly(plays: LazyFrame, exact: LazyFrame): LazyFrame {
  return plays.join(exact, { on: MATCH_COLUMNS, ...ORDERED_LEFT_JOIN });
}

/**
 * Fills in the ids of plays that have no exact match. Of the songs with the same folded title and
 * artist name, the one with the nearest duration wins.
 */
export function matchLoosely(plays: LazyFrame, loose: LazyFrame): LazyFrame {
  // A null never joins, so a missing length becomes infinity, which no real length is.
  const keyed = plays.withColumn(pl.col("played_seconds").fillNull(Infinity).alias("length"));
  const key = ["played_title", "played_artist", "length"];

  const unmatched = keyed.filter(pl.col("song_id").isNull()).select(...key, "played_seconds")
    .dropNulls(key).unique();
  const sameNames = withFoldedNames(unmatched)
    .join(loose, { on: ["folded_title", "folded_artist"] })
    .withColumn(pl.col("duration").sub(pl.col("played_seconds")).abs().alias("distance"));
  const nearest = firstOfEach(sameNames, key, ["distance", "song_id"])
    .select(...key, pl.col("song_id").alias("near_song"), pl.col("artist_id").alias("near_artist"));

  return keyed.join(nearest, { on: key, ...ORDERED_LEFT_JOIN }).withColumns(
    pl.col("song_id").fillNull(pl.col("near_song")),
    pl.col("artist_id").fillNull(pl.col("near_artist")),
  ).drop(["length", "near_song", "near_artist"]);
}

/** Adds `song_id` and `artist_id` to plays. They are null where no song matches. */
export function withSongs(plays: LazyFrame, { exact, loose }: SongLookup): LazyFrame {
  const matched = matchExactly(plays, exact);
  return loose ? matchLoosely(matched, loose) : matched;
}

/** Gives each play whose `track_id` is the id of one of these songs that song, whatever it matched. */
export function matchByTrackId(matched: LazyFrame, songIds: LazyFrame): LazyFrame {
  const tracks = songIds.select(
    pl.col("song_id").alias("track_id"),
    pl.col("artist_id").alias("track_artist"),
    pl.lit(true).alias("is_known"),
  ).unique();
  const ifKnown = (known: string, other: string): Expr =>
    pl.when(pl.col("is_known")).then(pl.col(known)).otherwise(pl.col(other)).alias(other);
  return matched.join(tracks, { on: "track_id", ...ORDERED_LEFT_JOIN })
    .withColumns(ifKnown("track_id", "song_id"), ifKnown("track_artist", "artist_id"))
    .drop(["track_artist", "is_known"]);
}
