/** Generates synthetic listeners, and the events of their sessions for each day. */
import type { Track } from "./catalog.ts";
import { pick, pickSkewed, pickWeighted, type Random, randomInt, seeded } from "./random.ts";
import { FIRST_NAMES, LAST_NAMES, PLACES, USER_AGENTS } from "./vocabulary.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
/** Sessions started per UTC hour: quiet at night, a lunch bump and an evening peak. */
// deno-fmt-ignore
const HOURLY_WEIGHTS = [
  5, 3, 2, 1, 1, 2, 3, 5, 7, 7, 7, 8,
  10, 9, 8, 9, 11, 14, 16, 15, 13, 11, 9, 7,
];
/** Traffic per weekday, from Sunday. */
const WEEKDAY_WEIGHTS = [0.65, 1, 1.05, 1.1, 1.15, 1.3, 0.75];
const OTHER_PAGES = ["Home", "Home", "Home", "Settings", "Help", "About", "Logout"];

export interface Listener {
  userId: string;
  firstName: string;
  lastName: string;
  gender: string;
  location: string;
  userAgent: string;
  registration: number;
  /** When the listener starts to pay. */
  paidFrom: number;
}

export function makeListeners(seed: number, count: number, start: number): Listener[] {
  const random = seeded(seed, 1);
  return Array.from({ length: count }, (_, index) => {
    const gender = random() < 0.5 ? "F" : "M";
    return {
      userId: String(index + 1),
      firstName: pick(random, FIRST_NAMES[gender]),
      lastName: pick(random, LAST_NAMES),
      gender,
      location: pickSkewed(random, PLACES, 1.7).metro,
      userAgent: pick(random, USER_AGENTS),
      registration: start - randomInt(random, 200 * DAY),
      paidFrom: random() < 0.4 ? Infinity : start + (random() * 60 - 25) * DAY,
    };
  });
}

/** Splits `total` events over the days, following the week's rhythm. */
export function eventsPerDay(total: number, start: number, days: number): number[] {
  const weights = Array.from(
    { length: days },
    (_, n) => WEEKDAY_WEIGHTS[new Date(start + n * DAY).getUTCDay()],
  );
  const sum = weights.reduce((a, b) => a + b);
  let reached = 0;
  return weights.map((weight) => {
    const before = Math.round(reached);
    reached += total * weight / sum;
    return Math.round(reached) - before;
  });
}

interface Line {
  ts: number;
  text: string;
}

function* session(
  random: Random,
  who: Listener,
  tracks: Track[],
  midnight: number,
  sessionId: number,
): Generator<Line> {
  let ts = midnight + pickWeighted(random, HOURLY_WEIGHTS) * HOUR + randomInt(random, HOUR);
  const length = 1 + Math.floor(random() ** 2 * (ts >= who.paidFrom ? 24 : 12));
  for (let item = 0; item < length && ts < midnight + DAY; item++) {
    const song = random() < 0.85 ? pickSkewed(random, tracks, 2.5).song : undefined;
    // A few clients report titles in capitals: only `--match loose` finds those.
    const title = random() < 0.01 ? song?.title.toUpperCase() : song?.title;
    const text = JSON.stringify({
      artist: song?.artist_name ?? null,
      auth: "Logged In",
      firstName: who.firstName,
      gender: who.gender,
      itemInSession: item,
      lastName: who.lastName,
      length: song?.duration ?? null,
      level: ts >= who.paidFrom ? "paid" : "free",
      location: who.location,
      method: song ? "PUT" : "GET",
      page: song ? "NextSong" : pick(random, OTHER_PAGES),
      registration: who.registration,
      sessionId,
      song: title ?? null,
      status: 200,
      ts,
      userAgent: who.userAgent,
      userId: who.userId,
    });
    yield { ts, text };
    if (random() < 0.002) yield { ts, text }; // delivered twice
    ts += Math.round((song?.duration ?? 5 + random() * 40) * 1000);
  }
}

/** Exactly `count` events of the UTC day that starts at `midnight`, as NDJSON in time order. */
export function makeDay(
  { seed, midnight, part, count }: { seed: number; midnight: number; part: number; count: number },
  listeners: Listener[],
  tracks: Track[],
): string[] {
  const day = midnight / DAY;
  const random = seeded(seed, day + part * 100_000);
  const lines: Line[] = [];
  for (let n = 0; lines.length < count; n++) {
    const who = pickSkewed(random, listeners, 1.8);
    const sessionId = (part * 1000 + day % 1000) * 1_000_000 + n;
    lines.push(...session(random, who, tracks, midnight, sessionId));
  }
  return lines.slice(0, count).sort((a, b) => a.ts - b.ts).map((line) => line.text + "\n");
}
