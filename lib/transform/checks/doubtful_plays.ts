/**
 * Looks for signs that plays were read with the wrong mapping or options, although each record was
 * valid. They never stop a run: each becomes a warning that names the way out.
 */
import type { LakeOptions } from "../../lake/manifest/manifest.ts";
import { idColumns } from "../../mapping/field_mapping.ts";
import { type DataFrame, type LazyFrame, pl } from "../../support/columns/polars.ts";
import { count, formatNumber, printable, shellWord, sum } from "../../support/text.ts";
import { isPlay } from "../../tables/distinct_events.ts";
import { buildLookup, MATCH_COLUMNS, withSongs } from "../../tables/match.ts";
import { PLAY_CONTENT, PLAY_KEY } from "../../tables/plays.ts";

/** Counts of the plays of the days that a run has read events of. */
export interface Doubts {
  plays: number;
  /** Events that were merged into a play, although they have other values than it. */
  differing: number;
  /** Plays that have a length, and those of them that last hours. */
  timed: number;
  long: number;
  matched: number;
  /** Plays that `--match loose` would match. They are counted only where few match now. */
  matchedLoosely: number;
}

const LONG_SECONDS = 2 * 3600;
/** Below this share of matched plays, almost nothing matches. */
const FEW = 0.1;
/** Another way to match is worth naming if it would match this share. */
const MANY = 0.25;

const heightOf = (rows: LazyFrame): number => rows.select(pl.len()).collectSync().row(0)[0];

/** `state` has a batch's events with their repeats, and `played` the part of the lookup for them. */
export function findDoubts(
  options: LakeOptions,
  state: LazyFrame,
  plays: DataFrame,
  played: DataFrame,
): Doubts {
  const ids = idColumns(options);
  const key = [...PLAY_KEY, ...ids];
  let differing = 0;
  if (!ids.includes("message_id")) {
    const crowded = state.filter(pl.col("ts").isDuplicated().and(isPlay())).select(
      ...key,
      ...PLAY_CONTENT,
    )
      .collectSync();
    differing = crowded.unique().height - crowded.select(...key).unique().height;
  }
  const matched = plays.height - plays.getColumn("song_id").nullCount();
  let matchedLoosely = matched;
  if (options.match === "exact" && matched < FEW * plays.height && played.height) {
    const lookup = buildLookup(played.lazy(), "loose");
    matchedLoosely = heightOf(
      withSongs(plays.lazy().select(...MATCH_COLUMNS), lookup).dropNulls("song_id"),
    );
  }
  const seconds = plays.select("played_seconds");
  return {
    plays: plays.height,
    differing,
    timed: plays.height - seconds.getColumn("played_seconds").nullCount(),
    long: seconds.filter(pl.col("played_seconds").gtEq(LONG_SECONDS)).height,
    matched,
    matchedLoosely,
  };
}

/** `extraKeys` are the keys of this run's events that no table uses. */
export function doubtNotices(
  all: Doubts[],
  options: LakeOptions,
  hasCatalog: boolean,
  extraKeys: string[],
): string[] {
  const total = (which: keyof Doubts): number => sum(all.map((one) => one[which]));
  const [plays, matched, loosely] = [total("plays"), total("matched"), total("matchedLoosely")];
  const notices = [];
  if (total("differing")) {
    notices.push(
      `${
        count(total("differing"), "event")
      } had the time, user, session and song of another play ` +
        "and were merged into it, but their other values differ. If they are plays of their own, " +
        "name a key that tells them apart, with --field messageId=PATH or --field itemInSession=PATH.",
    );
  }
  if (total("long") > total("timed") / 2) {
    notices.push(
      "The usual play lasts hours, so length may be in milliseconds where seconds are expected. " +
        "An --adapter can divide it by 1000.",
    );
  }
  if (!hasCatalog || matched >= FEW * plays) return notices;
  const few = `The catalog matches ${formatNumber(matched)} of ${count(plays, "play")}`;
  const idKey = extraKeys.find((key) => /^(track|song|recording|media)[-_ ]?(id|uri)?$/i.test(key));
  if (loosely >= MANY * plays) {
    notices.push(`${few}, but --match loose would match ${formatNumber(loosely)}.`);
  } else if (idKey && !idColumns(options).includes("track_id")) {
    notices.push(
      `${few}. If the key ${printable(idKey)} has the catalog's song_id, ` +
        `give --field ${shellWord(`trackId=${idKey}`)}.`,
    );
  }
  return notices;
}
