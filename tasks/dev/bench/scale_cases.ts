/** The benchmark cases for a real catalog, many users and years of files. */
import { SparkifyError } from "../../../lib/support/errors.ts";
import { count } from "../../../lib/support/text.ts";
import { assertRead, type Bench, type Build, type Case, type ResultRow } from "./bench.ts";
import {
  duckdb,
  duckdbUnpartitioned,
  measure,
  type Measurement,
  UNPARTITIONED,
} from "./contenders.ts";
import { expireLogs, FEW_EXPIRED, growOnDisk, MANY_EXPIRED, siteOnDisk } from "./growing_lake.ts";
import { REQUESTS_CASE } from "./requests_case.ts";
import type { Load } from "./workloads.ts";

function songsOf(bench: Bench, load: Load): string {
  return count(bench.workloads.recipe(load).songs, "song");
}

/** Times DuckDB on an input, and checks that it makes the rows of our build of it. */
async function overDuckdb(bench: Bench, input: string, ours: Build): Promise<ResultRow[]> {
  await bench.warmUp(duckdb);
  const theirs = await bench.build(duckdbUnpartitioned, input);
  await bench.assertSameRows(input, { DuckDB: theirs, sparkify: ours });
  return [{ label: "DuckDB", run: theirs }, { label: "first build", run: ours, over: "DuckDB" }];
}

async function catalog(bench: Bench): Promise<ResultRow[]> {
  const usual = await growOnDisk(bench, "usual-catalog", ...UNPARTITIONED);
  const large = await growOnDisk(bench, "large-catalog", ...UNPARTITIONED);
  const [few, many] = [songsOf(bench, "usual-catalog"), songsOf(bench, "large-catalog")];
  return [
    ...await overDuckdb(bench, await bench.workloads.load("large-catalog"), large.first),
    { label: `a new log, ${few}`, run: await usual.night(0) },
    { label: `a new log, ${many}`, run: await large.night(0), over: `a new log, ${few}` },
    { label: `a new log and a new song, ${many}`, run: await large.night(1) },
  ];
}

async function songFiles(bench: Bench): Promise<ResultRow[]> {
  const { first, lake, night } = await growOnDisk(bench, "song-files");
  async function join(table: string, key: string, column: string): Promise<Measurement> {
    const sql = `SELECT ${column}, count(*) AS plays FROM songplays JOIN ${table} USING (${key}) ` +
      "GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10";
    const run = await measure(bench.task("query", "--lake", lake, "--format", "json", sql));
    if (!JSON.parse(run.output).length) throw new SparkifyError(`This gave no rows: ${sql}`);
    return run;
  }
  const artists = (): Promise<Measurement> => join("artists", "artist_id", "name");
  await bench.once("warm a join", artists);
  const over = "join with `artists`";
  return [
    { label: "first build", run: first, note: songsOf(bench, "song-files") },
    { label: "a new log and a new song", run: await night(), over: "first build" },
    { label: over, run: await artists() },
    { label: "join with `songs` on `song_id`", run: await join("songs", "song_id", "title"), over },
    {
      label: "join with `songs` on `artist_id`",
      run: await join("songs", "artist_id", "title"),
      over,
    },
  ];
}

async function nightAfterExpired(bench: Bench, logs: number): Promise<ResultRow> {
  const label = `after ${count(logs, "expired log")}`;
  // The lake is not kept with the inputs, because the measured project must have written it.
  const night = await bench.once(
    label,
    () => expireLogs(siteOnDisk(bench, bench.newFolder(), bench.newFolder()), logs),
  );
  return { label, run: await night() };
}

export const SCALE_CASES: Record<string, Case> = {
  "events-alone": {
    title: "the standard load, with its catalog in one file and `--songs-partition none`",
    async rows(bench) {
      const input = await bench.workloads.eventsAlone();
      const ours = await bench.build(bench.etl(...UNPARTITIONED), input);
      assertRead(ours, bench.workloads.recipe("standard"));
      return overDuckdb(bench, input, ours);
    },
  },
  "quiet-years": {
    title: "ten years of 42 events a day in one log, with `--songs-partition none`",
    repeat: 3,
    async rows(bench) {
      const input = await bench.workloads.load("quiet-years");
      const ours = await bench.build(bench.etl(...UNPARTITIONED), input);
      assertRead(ours, bench.workloads.recipe("quiet-years"));
      return overDuckdb(bench, input, ours);
    },
  },
  "catalog": { title: "a large catalog in one file, with `--songs-partition none`", rows: catalog },
  "song-files": { title: "a large catalog with a file for each song", rows: songFiles },
  "expired": {
    title: "a night that adds one log and lets one expire",
    repeat: 3,
    async rows(bench) {
      const many = await nightAfterExpired(bench, bench.workloads.scaled(MANY_EXPIRED));
      const few = await nightAfterExpired(bench, FEW_EXPIRED);
      const over = few.label;
      return [few, { ...many, over }, { label: "the same run", run: many.run, over, by: "mib" }];
    },
  },
  "users": {
    title: "peak memory, with ten times the events, and a random quarter of many users each day",
    async rows(bench) {
      const recipe = bench.workloads.recipe("many-users");
      const run = await bench.build(bench.etl(), await bench.workloads.load("many-users"));
      assertRead(run, recipe);
      const label = `${count(recipe.events, "event")} of ${count(recipe.users, "user")}`;
      return [
        { label: "standard", run: await bench.standard() },
        { label, run, over: "standard", by: "mib" },
      ];
    },
  },
  "ten-million-songs": {
    title: "a very large catalog in one file, with `--songs-partition none`",
    async rows(bench) {
      const input = await bench.workloads.load("huge-catalog");
      const run = await bench.build(bench.etl(...UNPARTITIONED), input);
      assertRead(run, bench.workloads.recipe("huge-catalog"));
      return [{ label: "first build", run, note: songsOf(bench, "huge-catalog") }];
    },
  },
  "requests": REQUESTS_CASE,
};
