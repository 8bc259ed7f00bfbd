/** Finds the song that each play is of. Every lookup has unique keys, so no play multiplies. */
import { columnValues, type LazyFrame, pl, textSeries, withSeries } from "../columns/polars.ts";
import { firstOfEach } from "./expressions.ts";
import { fold } from "./fold.ts";
import type { TableOptions } from "./schema.ts";
import { songs } from "./songs.ts";

/** All of a play that matching looks at. */
export const MATCH_COLUMNS: string[] = ["played_title", "played_artist", "played_seconds"];
const FOLDED = ["folded_title", "folded_artist"];
const LEFT = { how: "left", maintainOrder: "left" } as const;

/** A catalog, ready to be joined to plays. */
export interface SongLookup {
  exact: LazyFrame;
  loose?: LazyFrame;
}

/** Every spelling and duration that the catalog has for a song, with that song's ids. */
export function matchCandidates(catalog: LazyFrame): LazyFrame {
  return catalog
    .select(
      "song_id",
      pl.col("title").alias("played_title"),
      pl.col("artist_name").alias("played_artist"),
      "duration",
    )
    .dropNulls(["played_title", "played_artist"])
    .unique()
    .join(songs(catalog).select("song_id", "artist_id"), { on: "song_id" });
}

/** The one eager step, as folding is done in JavaScript. Give it distinct rows. */
function withFolded(lazy: LazyFrame): LazyFrame {
  const frame = lazy.collectSync();
  const folded = FOLDED.map((name, n) =>
    textSeries(name, columnValues(frame, MATCH_COLUMNS[n]).map(fold))
  );
  return withSeries(frame, ...folded).lazy();
}

export function buildLookup(found: LazyFrame, match: TableOptions["match"]): SongLookup {
  const timed = found.dropNulls("duration").rename({ duration: "played_seconds" });
  return {
    exact: firstOfEach(timed, MATCH_COLUMNS, ["song_id"]),
    loose: match === "loose"
      ? withFolded(found).drop(["played_title", "played_artist"])
      : undefined,
  };
}

function matchLoosely(plays: LazyFrame, loose: LazyFrame): LazyFrame {
  // Nulls don't join, and no real length is infinite.
  const keyed = plays.withColumn(pl.col("played_seconds").fillNull(Infinity).alias("length"));
  const key = ["played_title", "played_artist", "length"];
  const unmatched = keyed.filter(pl.col("song_id").isNull()).select(...key, "played_seconds")
    .dropNulls(key).unique();
  const options = withFolded(unmatched).join(loose, { on: FOLDED })
    .withColumn(pl.col("duration").sub(pl.col("played_seconds")).abs().alias("distance"));
  const nearest = firstOfEach(options, key, ["distance", "song_id"])
    .select(...key, pl.col("song_id").alias("near_song"), pl.col("artist_id").alias("near_artist"));
  return keyed.join(nearest, { on: key, ...LEFT }).withColumns(
    pl.col("song_id").fillNull(pl.col("near_song")),
    pl.col("artist_id").fillNull(pl.col("near_artist")),
  ).drop(["length", "near_song", "near_artist"]);
}

/** Adds `song_id` and `artist_id` to plays: null where no song matches. */
export function withSongs(plays: LazyFrame, { exact, loose }: SongLookup): LazyFrame {
  const matched = plays.join(exact, { on: MATCH_COLUMNS, ...LEFT });
  return loose ? matchLoosely(matched, loose) : matched;
}
