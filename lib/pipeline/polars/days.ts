/** Builds `songplays` and `time`, a UTC day at a time. */
import pl from "nodejs-polars";
import { mapConcurrent, settle } from "../../base/concurrency.ts";
import { failedCheck } from "../../base/errors.ts";
import { checkKey, checkReferences } from "../../lake/checks.ts";
import { type LakeFile, type Manifest, rowsIn, type Source } from "../../lake/manifest.ts";
import { loadState, saveState } from "../../lake/parquet.ts";
import { type Lookup, withSongs } from "../../tables/match.ts";
import { distinctPlays } from "../../tables/plays.ts";
import { ARTISTS, PLAY_KEY, SONGPLAYS, SONGS, TIME } from "../../tables/schema.ts";
import { factRows } from "../../tables/songplays.ts";
import { time } from "../../tables/time.ts";
import type { Job } from "../engine.ts";
import type { Catalog } from "./catalog.ts";
import { stacked, stageTable, withoutSources } from "./frames.ts";
import type { UsersBuilder } from "./users.ts";

/** A day's state in more files than this is written again as one. */
const MOST_STATE_FILES = 4;

function sourcesByDay(sources: Record<string, Source>): Map<string, string[]> {
  const byDay = new Map<string, string[]>();
  for (const [name, { days }] of Object.entries(sources)) {
    for (const day of days ?? []) byDay.getOrInsert(day, []).push(name);
  }
  return byDay;
}

/** The days among `days` that have a play which `lookup` matches. */
export async function daysMatching(job: Job, days: string[], lookup: Lookup): Promise<string[]> {
  const hits = await mapConcurrent(days, 4, async (day) => {
    job.run.signal.throwIfAborted();
    const state = await loadState(job.stage, job.plan.found.manifest.groups[`plays/${day}`]);
    const matched = withSongs(stacked(state.map((frame) => frame.lazy())), lookup);
    return (await matched.select("song_id").dropNulls("song_id").collect()).height > 0;
  });
  return days.filter((_, n) => hits[n]);
}

export class DayBuilder {
  readonly stats: Manifest["days"] = {};
  /** Of the plays read in this run, those new to the lake and those that were repeats. */
  kept = 0;
  duplicates = 0;
  #carried: Map<string, string[]>;
  #withdrawn: Map<string, string[]>;

  constructor(private job: Job, private catalog: Catalog, private users: UsersBuilder) {
    this.#carried = sourcesByDay(job.plan.logs.carried);
    this.#withdrawn = sourcesByDay(job.plan.logs.withdrawn);
  }

  /** Rebuilds a day from the events that stay and the `fresh` ones of this run. */
  async build(day: string, fresh: LakeFile[] = []): Promise<void> {
    const { stage, spool, plan } = this.job;
    const oldFiles = this.#carried.has(day) ? plan.found.manifest.groups[`plays/${day}`] : [];
    const withdrawn = this.#withdrawn.get(day) ?? [];
    const carried = (await loadState(stage, oldFiles)).map((old) => withoutSources(old, withdrawn));
    const parts = [...carried, ...(await loadState(stage, fresh)).map((frame) => frame.lazy())];
    if (!parts.length) {
      for (const group of ["plays", "songplays", "time"]) stage.groups.set(`${group}/${day}`, []);
      return;
    }

    let events = stacked(parts);
    let state = [...oldFiles, ...fresh];
    if ((oldFiles.length && withdrawn.length) || state.length > MOST_STATE_FILES) {
      const merged = await events.collect();
      state = [await saveState(stage, spool, `plays-${day}`, merged)];
      events = merged.lazy();
    }
    stage.groups.set(`plays/${day}`, state);

    const plays = await distinctPlays(events).collect();
    const matched = await this.#stageTables(day, plays);
    const duplicates = rowsIn(state) - plays.height;
    this.stats[day] = { matched, duplicates };
    const before = carried.length
      ? (await stacked(carried).select(...PLAY_KEY).unique().collect()).height
      : 0;
    this.kept += plays.height - before;
    this.duplicates += duplicates - (rowsIn(state) - rowsIn(fresh) - before);
  }

  /** Returns how many of the plays match a song. */
  async #stageTables(day: string, plays: pl.DataFrame): Promise<number> {
    const { job, catalog } = this;
    const { unmatched } = job.run.settings.tables;
    const [facts, times] = await settle([
      factRows(withSongs(plays.lazy(), catalog.lookup), unmatched).collect(),
      time(plays.lazy()).collect(),
    ]);
    if (unmatched === "keep" && facts.height !== plays.height) {
      throw failedCheck(`${day} has ${plays.height} plays but ${facts.height} rows of songplays`);
    }
    await settle([
      checkKey(SONGPLAYS, facts.lazy()),
      checkKey(TIME, times.lazy()),
      checkReferences(facts.lazy(), TIME, times.lazy()),
      checkReferences(facts.lazy(), SONGS, catalog.songs),
      checkReferences(facts.lazy(), ARTISTS, catalog.artists),
      this.users.add(plays.lazy(), facts.lazy()),
      stageTable(job, SONGPLAYS, facts, day),
      stageTable(job, TIME, times, day),
    ]);
    return facts.height - facts.getColumn("song_id").nullCount();
  }
}
