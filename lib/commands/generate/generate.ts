/** Writes seeded synthetic input of any size, for the sample, the tests and the benchmark. */
import { Buffer } from "node:buffer";
import { mapConcurrent } from "../../support/concurrency.ts";
import { SparkifyError } from "../../support/errors.ts";
import type { Store } from "../../support/storage/store.ts";
import { makeTracks, type Track } from "./catalog.ts";
import { withAllPages } from "./pages.ts";
import {
  DAY,
  type DayPart,
  eventsPerDay,
  makeListeners,
  makeSessions,
  type Session,
  toLines,
} from "./sessions.ts";
import { planSubscriptions } from "./subscriptions.ts";

/** The seed and the sizes of a generated data set. */
export interface Recipe {
  seed: number;
  events: number;
  songs: number;
  users: number;
  days: number;
  /** The first day, like `2018-11-20`. */
  start: string;
  /** Also log thumbs, adverts, changes of subscription and errors, on top of `events`. */
  allPages?: boolean;
}

/** The default seed and sizes. With `allPages`, they give the sample in `data/`. */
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

/** The files of each day. A day with no events has one too, for what `allPages` adds to it. */
function filesByDay({ seed, events, days }: Recipe, start: number): DayPart[][] {
  return eventsPerDay(events, start, days).map((total, n) =>
    Array.from({ length: Math.ceil(total / MAX_EVENTS_PER_FILE) || 1 }, (_, part) => ({
      seed,
      midnight: start + n * DAY,
      part,
      count: Math.min(MAX_EVENTS_PER_FILE, total - part * MAX_EVENTS_PER_FILE),
    }))
  );
}

function logKey({ midnight, part }: DayPart): string {
  const day = new Date(midnight).toISOString().slice(0, 10);
  const name = `${day}-events${part ? `-${part}` : ""}.json`;
  return `log_data/${day.slice(0, 4)}/${day.slice(5, 7)}/${name}`;
}

/**
 * Writes `song_data` and `log_data`, and returns how many events it wrote. The same recipe always
 * produces the same bytes.
 */
export async function generate(
  store: Store,
  recipe: Recipe,
  onDay?: (done: number) => void,
): Promise<number> {
  const taken = (await store.children()).find((name) => /^(song|log)[-_]data\/$/i.test(name));
  if (taken) throw new SparkifyError(`${store.locate(taken)} exists. Choose another --output.`);
  return await writeLogs(store, recipe, await writeSongFiles(store, recipe), onDay);
}

/** Writes `song_data`, and returns the tracks that listeners choose from. */
export async function writeSongFiles(store: Store, recipe: Recipe): Promise<Track[]> {
  const tracks = makeTracks(recipe.seed, recipe.songs);
  await mapConcurrent(tracks, store.concurrency, async ({ song, path }) => {
    if (path) await store.put(path, Buffer.from(JSON.stringify(song)));
  });
  return tracks;
}

/** Writes `log_data`, with plays of these tracks, and returns how many events it wrote. */
export async function writeLogs(
  store: Store,
  recipe: Recipe,
  tracks: Track[],
  onDay?: (done: number) => void,
): Promise<number> {
  const { seed } = recipe;
  const start = Date.parse(recipe.start);
  const listeners = makeListeners(seed, recipe.users, start);
  const days = filesByDay(recipe, start);
  const sessionsOf = (file: DayPart): Session[] => makeSessions(file, listeners, tracks);
  // The sessions are made twice, once to plan and once to write, so that they need not be kept.
  const subscriptions = recipe.allPages && planSubscriptions(
    seed,
    listeners,
    days.values().map((files) => files.values().flatMap(sessionsOf)),
    start + recipe.days * DAY,
  );
  let written = 0;
  for (const [n, files] of days.entries()) {
    for (const file of files) {
      const sessions = sessionsOf(file);
      const events = subscriptions
        ? withAllPages(file, sessions, subscriptions)
        : sessions.flatMap(({ events }) => events);
      if (events.length) await store.put(logKey(file), Buffer.from(toLines(events).join("")));
      written += events.length;
    }
    onDay?.(n + 1);
  }
  return written;
}
