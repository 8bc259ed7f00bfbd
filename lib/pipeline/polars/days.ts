/** Builds `songplays` and `time`, a batch of UTC days at a time. */
import type pl from "nodejs-polars";
import { mapConcurrent, settle } from "../../base/concurrency.ts";
import { failedCheck } from "../../base/errors.ts";
import { dropped } from "../../base/memory.ts";
import { sum } from "../../base/text.ts";
import { checkKey, checkReferences } from "../../lake/checks.ts";
import { type LakeFile, type Manifest, rowsIn, type Source } from "../../lake/manifest.ts";
import { loadState, saveState } from "../../lake/parquet.ts";
import type { Frame } from "../../tables/expressions.ts";
import { type Lookup, withSongs } from "../../tables/match.ts";
import { distinctPlays } from "../../tables/plays.ts";
import { ARTISTS, PLAY_KEY, SONGPLAYS, SONGS, TIME } from "../../tables/schema.ts";
import { factRows } from "../../tables/songplays.ts";
import { time } from "../../tables/time.ts";
import type { Job } from "../engine.ts";
import type { Catalog } from "./catalog.ts";
import { sliceByDay, stacked, stageTable, withoutSources } from "./frames.ts";
import type { UsersBuilder } from "./users.ts";

/** A day's state in more files than this is written again as one. */
const MOST_STATE_FILES = 4;
const BATCH_ROWS = 60_000;

type ByDay = Map<string, pl.DataFrame>;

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
    const matched = withSongs(stacked(state), lookup);
    dropped(sum(state.map((frame) => frame.height)));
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

  constructor(
    private job: Job,
    private catalog: Catalog,
    private users: UsersBuilder,
    private fresh: Map<string, LakeFile[]>,
  ) {
    this.#carried = sourcesByDay(job.plan.logs.carried);
    this.#withdrawn = sourcesByDay(job.plan.logs.withdrawn);
  }

  /** Groups days so that small ones share their queries, and large ones stand alone. */
  batches(days: Iterable<string>): string[][] {
    const batches: string[][] = [];
    let rows = Infinity;
    for (const day of [...days].sort()) {
      const size = rowsIn(this.#oldFiles(day)) + rowsIn(this.fresh.get(day));
      if ((rows += size) > BATCH_ROWS) {
        batches.push([]);
        rows = size;
      }
      batches.at(-1)!.push(day);
    }
    return batches;
  }

  #oldFiles(day: string): LakeFile[] {
    return this.#carried.has(day) ? this.job.plan.found.manifest.groups[`plays/${day}`] : [];
  }

  /** Loads the events of a day that stay and those that are new, and stages them as its state. */
  async #events(day: string): Promise<{ carried: Frame[]; all: Frame[] }> {
    const { stage, spool } = this.job;
    const [oldFiles, freshFiles] = [this.#oldFiles(day), this.fresh.get(day) ?? []];
    const withdrawn = this.#withdrawn.get(day) ?? [];
    const carried = (await loadState(stage, oldFiles)).map((old) => withoutSources(old, withdrawn));
    let all = [...carried, ...(await loadState(stage, freshFiles)).map((frame) => frame.lazy())];
    let state = [...oldFiles, ...freshFiles];
    if ((oldFiles.length && withdrawn.length) || state.length > MOST_STATE_FILES) {
      const merged = await stacked(all).collect();
      state = [await saveState(stage, spool, `plays-${day}`, merged)];
      all = [merged.lazy()];
    }
    stage.groups.set(`plays/${day}`, state);
    return { carried, all };
  }

  /** Rebuilds a batch of days, and returns how many plays they have. */
  async build(days: string[]): Promise<number> {
    const { job } = this;
    const loaded = await mapConcurrent(days, 4, (day) => this.#events(day));
    const [events, carried] = [
      loaded.flatMap((day) => day.all),
      loaded.flatMap((day) => day.carried),
    ];
    const built = events.length ? await this.#tables(stacked(events)) : undefined;
    const before = carried.length
      ? (await stacked(carried).select(...PLAY_KEY).unique().collect()).height
      : 0;
    this.kept -= before;
    this.duplicates += before;
    let total = 0;
    await mapConcurrent(days, 4, async (day) => {
      const [plays, facts] = [built?.plays.get(day)?.height ?? 0, built?.facts.get(day)];
      const events = rowsIn(job.stage.groups.get(`plays/${day}`));
      const matched = facts ? facts.height - facts.getColumn("song_id").nullCount() : 0;
      this.stats[day] = { matched, duplicates: events - plays };
      this.kept += plays;
      this.duplicates += rowsIn(this.fresh.get(day)) - plays;
      total += plays;
      await settle([
        stageTable(job, SONGPLAYS, facts, day),
        stageTable(job, TIME, built?.times.get(day), day),
      ]);
    });
    return total;
  }

  async #tables(events: Frame): Promise<Record<"plays" | "facts" | "times", ByDay>> {
    const { job, catalog } = this;
    const { unmatched } = job.run.settings.tables;
    const plays = await distinctPlays(events).collect();
    const [facts, times] = await settle([
      factRows(withSongs(plays.lazy(), catalog.lookup), unmatched).drop(SONGPLAYS.partitionBy)
        .collect(),
      time(plays.lazy()).drop(TIME.partitionBy).collect(),
    ]);
    if (unmatched === "keep" && facts.height !== plays.height) {
      throw failedCheck(`${plays.height} plays gave ${facts.height} rows of songplays`);
    }
    const sliced = await settle([
      sliceByDay(plays, "start_time"),
      sliceByDay(facts, "start_time"),
      sliceByDay(times, "start_time"),
      checkKey(SONGPLAYS, facts.lazy()),
      checkKey(TIME, times.lazy()),
      checkReferences(facts.lazy(), TIME, times.lazy()),
      checkReferences(facts.lazy(), SONGS, catalog.songs),
      checkReferences(facts.lazy(), ARTISTS, catalog.artists),
      this.users.add(plays.lazy(), facts.lazy()),
    ]);
    return { plays: sliced[0], facts: sliced[1], times: sliced[2] };
  }
}
