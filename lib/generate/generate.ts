/** Writes seeded synthetic input of any size, for the sample, the tests and the benchmark. */
import { Buffer } from "node:buffer";
import { mapConcurrent } from "../base/concurrency.ts";
import { SparkifyError } from "../base/errors.ts";
import type { Store } from "../storage/store.ts";
import { makeTracks } from "./catalog.ts";
import { eventsPerDay, makeDay, makeListeners } from "./events.ts";

/** The seed and the sizes of a generated data set. */
export interface Recipe {
  seed: number;
  events: number;
  songs: number;
  users: number;
  days: number;
  /** The first day, like `2018-11-20`. */
  start: string;
}

/** The sample in `data/`. */
export const SAMPLE: Recipe = {
  seed: 1,
  events: 2200,
  songs: 120,
  users: 40,
  days: 21,
  start: "2018-11-19",
};

/** A larger day is written as several files, so that memory does not grow with it. */
const MAX_EVENTS_PER_FILE = 250_000;

/** Writes `song_data` and `log_data`. The same recipe always produces the same bytes. */
export async function generate(
  store: Store,
  recipe: Recipe,
  onDay?: (done: number) => void,
): Promise<void> {
  const taken = (await store.children()).find((name) => /^(song|log)[-_]data\/$/i.test(name));
  if (taken) throw new SparkifyError(`${store.locate(taken)} exists. Choose another --output.`);
  const { seed, days } = recipe;
  const start = Date.parse(recipe.start);
  const tracks = makeTracks(seed, recipe.songs);
  await mapConcurrent(tracks, store.concurrency, async ({ song, path }) => {
    if (path) await store.put(path, Buffer.from(JSON.stringify(song)));
  });
  const listeners = makeListeners(seed, recipe.users, start);
  for (const [n, events] of eventsPerDay(recipe.events, start, days).entries()) {
    const midnight = start + n * 86_400_000;
    const day = new Date(midnight).toISOString().slice(0, 10);
    for (let part = 0; part * MAX_EVENTS_PER_FILE < events; part++) {
      const count = Math.min(MAX_EVENTS_PER_FILE, events - part * MAX_EVENTS_PER_FILE);
      const lines = makeDay({ seed, midnight, part, count }, listeners, tracks);
      const name = `${day.slice(0, 4)}/${day.slice(5, 7)}/${day}-events${part ? `-${part}` : ""}`;
      await store.put(`log_data/${name}.json`, Buffer.from(lines.join("")));
    }
    onDay?.(n + 1);
  }
}
