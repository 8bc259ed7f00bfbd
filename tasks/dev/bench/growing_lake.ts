/** Lakes that the benchmark builds and then brings up to date a night at a time, on disk or S3. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { makeTracks } from "../../../lib/commands/generate/catalog.ts";
import { DAY, makeDay, makeListeners } from "../../../lib/commands/generate/sessions.ts";
import { mapConcurrent } from "../../../lib/support/concurrency.ts";
import { diskStore } from "../../../lib/support/storage/disk.ts";
import type { Store } from "../../../lib/support/storage/store.ts";
import { assertRead, type Bench, type Build } from "./bench.ts";
import { measure, type Measurement } from "./contenders.ts";
import { CATALOG_FILE } from "./large_catalog.ts";
import type { Load } from "./workloads.ts";

/** The numbers of expired logs that are compared. `--scale` applies only to the larger. */
export const FEW_EXPIRED = 100;
export const MANY_EXPIRED = 1_000_000;

const MINUTE = 60_000;
const LOGS_PER_DELIVERY = 100_000;
/** Every history of expired logs ends here, so that a night adds to a day of the same size. */
const LAST_EXPIRED = Date.parse("2018-11-01T01:40Z");

/** An input that can be changed, and the way to run `etl` from it into its lake. */
export interface Site {
  store: Store;
  etl(...flags: string[]): Promise<Measurement>;
}

/** Delivers a night's input, and runs `etl`. */
export type Night = () => Promise<Measurement>;

export interface GrowingLake {
  input: string;
  lake: string;
  first: Build;
  /** Runs `etl` again. */
  rerun(): Promise<Measurement>;
  /** Adds the next day's log and one song, or none, and runs `etl`. */
  night(songs?: 0 | 1): Promise<Measurement>;
}

/** The nights that follow a load. Each log has the average size, and plays the new song once. */
export function nightsAfter(
  bench: Bench,
  load: Load,
  { store, etl }: Site,
  ...flags: string[]
): GrowingLake["night"] {
  const recipe = bench.workloads.recipe(load);
  const { seed, days } = recipe;
  const start = Date.parse(recipe.start);
  const count = Math.ceil(recipe.events / days);
  let nights = 0;
  return async (songs = 1) => {
    const night = nights++;
    const midnight = start + (days + night) * DAY;
    const tracks = bench.workloads.tracks(load);
    const listeners = makeListeners(seed, recipe.users, start);
    const lines = makeDay({ seed, midnight, part: 0, count }, listeners, tracks);
    if (songs) {
      const song = { ...tracks[0].song, song_id: `SONEW${night}`, title: `Premiere ${night}` };
      const { title, artist_name: artist, duration: length } = song;
      const play = { ...JSON.parse(lines[0]), page: "NextSong", song: title, artist, length };
      lines[0] = `${JSON.stringify(play)}\n`;
      await store.put(`song_data/new/${night}.json`, Buffer.from(JSON.stringify(song)));
    }
    await store.put(`log_data/new/${night}.json`, Buffer.from(lines.join("")));
    const run = await etl(...flags);
    assertRead(run, { events: count, songs });
    return run;
  };
}

export function siteOnDisk(bench: Bench, input: string, lake: string): Site {
  return { store: diskStore(input), etl: (...flags) => measure(bench.etl(...flags)(input, lake)) };
}

/** Builds a new lake of a load. Its nights do not change the cached input. */
export async function growOnDisk(
  bench: Bench,
  load: Load,
  ...flags: string[]
): Promise<GrowingLake> {
  const cached = await bench.workloads.load(load);
  const input = bench.newFolder();
  for (const folder of ["song_data", "log_data"]) {
    Deno.mkdirSync(join(input, folder), { recursive: true });
    for (const { name } of Deno.readDirSync(join(cached, folder))) {
      Deno.symlinkSync(join(cached, folder, name), join(input, folder, name));
    }
  }
  const first = await bench.build(bench.etl(...flags), input);
  assertRead(first, bench.workloads.recipe(load));
  const site = siteOnDisk(bench, input, first.lake);
  const night = nightsAfter(bench, load, site, ...flags);
  return { input, lake: first.lake, first, rerun: () => site.etl(...flags), night };
}

/** A lake that is built once, and is shared by every round and case. */
export function growingLake(bench: Bench, load: Load, ...flags: string[]): Promise<GrowingLake> {
  return bench.once(`history ${load} ${flags}`, () => growOnDisk(bench, load, ...flags));
}

/**
 * Has `etl` build a lake from logs of one event, one a minute, of which `expired` are then deleted.
 * Each later night adds one log and lets one expire.
 */
export async function expireLogs({ store, etl }: Site, expired: number): Promise<Night> {
  const [seed, songs, midnight] = [1, 100, LAST_EXPIRED - LAST_EXPIRED % DAY];
  const tracks = makeTracks(seed, songs);
  const catalog = tracks.filter(({ path }) => path).map(({ song }) => JSON.stringify(song));
  await store.put(CATALOG_FILE, Buffer.from(catalog.join("\n")));
  const listeners = makeListeners(seed, 100, midnight);
  const events = makeDay({ seed, midnight, part: 0, count: 1000 }, listeners, tracks)
    .map((line) => JSON.parse(line)).filter(({ song }) => song);
  let delivered = 0;
  let present: string[] = [];

  async function putLog(n: number): Promise<string> {
    const ts = LAST_EXPIRED + (n + 1 - expired) * MINUTE;
    const [day, time] = new Date(ts).toISOString().split("T");
    const name = `${day}-${time.slice(0, 5).replace(":", "")}-events.json`;
    const key = `log_data/${day.replaceAll("-", "/")}/${name}`;
    const event = { ...events[n % events.length], sessionId: n, ts };
    await store.put(key, Buffer.from(`${JSON.stringify(event)}\n`));
    return key;
  }

  async function replaceLogs(count: number): Promise<Measurement> {
    await store.remove(present);
    const wanted = { events: count, songs: delivered ? 0 : songs };
    const numbers = Array.from({ length: count }, () => delivered++);
    present = await mapConcurrent(numbers, 16, putLog);
    const run = await etl("--missing-input", "keep");
    assertRead(run, wanted);
    return run;
  }

  while (delivered < expired) await replaceLogs(Math.min(LOGS_PER_DELIVERY, expired - delivered));
  // This run sees the last delivery expire, so that no measured night pays for that.
  await replaceLogs(1);
  return () => replaceLogs(1);
}
