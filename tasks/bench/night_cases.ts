/** The benchmark cases for nightly runs, which bring an existing lake up to date. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { makeTracks } from "../../lib/generate/catalog.ts";
import type { Recipe } from "../../lib/generate/generate.ts";
import { makeDay, makeListeners } from "../../lib/generate/sessions.ts";
import { diskStore } from "../../lib/storage/disk.ts";
import { assertRead, type Bench, type Case } from "./bench.ts";
import { measure, type Measurement } from "./contenders.ts";
import type { Load } from "./workloads.ts";

const DAY = 86_400_000;

interface GrowingLake {
  input: string;
  lake: string;
  /** Runs `etl` again. */
  rerun(): Promise<Measurement>;
  /** Adds the next day's log and one song, and runs `etl`. */
  night(): Promise<Measurement>;
}

/** Writes a log of the history's average size, in which one play is of a new song. */
async function addNight(input: string, recipe: Recipe, night: number): Promise<number> {
  const { seed, days } = recipe;
  const start = Date.parse(recipe.start);
  const midnight = start + (days + night) * DAY;
  const tracks = makeTracks(seed, recipe.songs);
  const listeners = makeListeners(seed, recipe.users, start);
  const count = Math.ceil(recipe.events / days);
  const lines = makeDay({ seed, midnight, part: 0, count }, listeners, tracks);
  const song = { ...tracks[0].song, song_id: `SONEW${night}`, title: `Premiere ${night}` };
  const { title, artist_name: artist, duration: length } = song;
  const play = { ...JSON.parse(lines[0]), page: "NextSong", song: title, artist, length };
  lines[0] = `${JSON.stringify(play)}\n`;
  const store = diskStore(input);
  await store.put(`log_data/new/${night}.json`, Buffer.from(lines.join("")));
  await store.put(`song_data/new/${night}.json`, Buffer.from(JSON.stringify(song)));
  return count;
}

/** A lake that is built once, and grows by a night at a time. The cached input is not changed. */
function growingLake(bench: Bench, load: Load, ...flags: string[]): Promise<GrowingLake> {
  return bench.once(`history ${load} ${flags}`, async () => {
    const cached = await bench.workloads.load(load);
    const input = bench.newFolder();
    for (const folder of ["song_data", "log_data"]) {
      Deno.mkdirSync(join(input, folder), { recursive: true });
      for (const { name } of Deno.readDirSync(join(cached, folder))) {
        Deno.symlinkSync(join(cached, folder, name), join(input, folder, name));
      }
    }
    const etl = bench.etl(...flags);
    const { lake } = await bench.build(etl, input);
    const rerun = (): Promise<Measurement> => measure(etl(input, lake));
    let nights = 0;
    async function night(): Promise<Measurement> {
      const events = await addNight(input, bench.workloads.recipe(load), nights++);
      const run = await rerun();
      assertRead(run, { events, songs: 1 });
      return run;
    }
    return { input, lake, rerun, night };
  });
}

export const NIGHT_CASES: Record<string, Case> = {
  "nightly": {
    title: "reruns on the standard load",
    repeat: 3,
    async rows(bench) {
      const lake = await growingLake(bench, "standard");
      const full = await bench.standard();
      const idle = await lake.rerun();
      assertRead(idle, { events: 0, songs: 0 });
      return [
        { label: "full build", run: full },
        { label: "nothing new", run: idle, over: "full build" },
        { label: "one new log and one new song", run: await lake.night(), over: "full build" },
      ];
    },
  },
  "delta": {
    title: "the standard load, built with `--delta`",
    async rows(bench) {
      const [plain, delta] = [await bench.standard(), await bench.standard("--delta")];
      await bench.assertSameRows("delta", { plain: await bench.reference(), delta });
      return [{ label: "plain", run: plain }, { label: "`--delta`", run: delta, over: "plain" }];
    },
  },
  "delta-night": {
    title: "one new log and one new song on the standard load, with `--delta`",
    repeat: 3,
    async rows(bench) {
      const delta = await growingLake(bench, "standard", "--delta");
      const plain = await growingLake(bench, "standard");
      const rows = [
        { label: "plain", run: await plain.night() },
        { label: "`--delta`", run: await delta.night(), over: "plain" },
      ];
      // It compares the Delta tables with the plain ones.
      await bench.once("verify delta", () => measure(bench.task("verify", "--lake", delta.lake)));
      return rows;
    },
  },
  "history": {
    title: "one new log and one new song, by the days of history",
    repeat: 3,
    async rows(bench) {
      const short = await growingLake(bench, "short-history");
      const long = await growingLake(bench, "long-history");
      const rows = [
        { label: "30 days", run: await short.night() },
        { label: "1,000 days", run: await long.night(), over: "30 days" },
      ];
      await bench.once("check a night", async () => {
        const rebuilt = await bench.build(bench.etl(), short.input);
        await bench.assertSameRows("a night", { grown: short, rebuilt });
      });
      return rows;
    },
  },
};
