/** Generates synthetic listeners, and the events of their sessions for each day. */
import type { Track } from "./catalog.ts";
import { pick, pickSkewed, pickWeighted, type Random, randomInt, seeded } from "./random.ts";
import { FIRST_NAMES, LAST_NAMES, PLACES, USER_AGENTS } from "./vocabulary.ts";

export const HOUR = 3_600_000;
export const DAY: number = 24 * HOUR;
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

/** A log record. `pageView` puts the keys in the source's order. */
export interface LogEvent {
  artist: string | null;
  auth: string;
  firstName: string | null;
  gender: string | null;
  itemInSession: number;
  lastName: string | null;
  length: number | null;
  level: "free" | "paid";
  location: string | null;
  method: string;
  page: string;
  registration: number | null;
  sessionId: number;
  song: string | null;
  status: number;
  ts: number;
  userAgent: string | null;
  userId: string;
}

/** The record of a signed-in listener who opens a page. */
export function pageView(
  who: Listener,
  { itemInSession, level, page, sessionId, ts }: Pick<
    LogEvent,
    "itemInSession" | "level" | "page" | "sessionId" | "ts"
  >,
): LogEvent {
  return {
    artist: null,
    auth: "Logged In",
    firstName: who.firstName,
    gender: who.gender,
    itemInSession,
    lastName: who.lastName,
    length: null,
    level,
    location: who.location,
    method: "GET",
    page,
    registration: who.registration,
    sessionId,
    song: null,
    status: 200,
    ts,
    userAgent: who.userAgent,
    userId: who.userId,
  };
}

function* sessionEvents(
  random: Random,
  who: Listener,
  tracks: Track[],
  midnight: number,
  sessionId: number,
): Generator<LogEvent> {
  let ts = midnight + pickWeighted(random, HOURLY_WEIGHTS) * HOUR + randomInt(random, HOUR);
  const length = 1 + Math.floor(random() ** 2 * (ts >= who.paidFrom ? 24 : 12));
  for (let item = 0; item < length && ts < midnight + DAY; item++) {
    const song = random() < 0.85 ? pickSkewed(random, tracks, 2.5).song : undefined;
    // A few clients report titles in capitals: only `--match loose` finds those.
    const inCapitals = random() < 0.01;
    const event = pageView(who, {
      itemInSession: item,
      level: ts >= who.paidFrom ? "paid" : "free",
      page: song ? "NextSong" : pick(random, OTHER_PAGES),
      sessionId,
      ts,
    });
    if (song) {
      event.artist = song.artist_name;
      event.song = inCapitals ? song.title.toUpperCase() : song.title;
      event.length = song.duration;
      event.method = "PUT";
    }
    yield event;
    if (random() < 0.002) yield event; // delivered twice
    ts += Math.round((song?.duration ?? 5 + random() * 40) * 1000);
  }
}

/** One log file: `count` events of the UTC day that starts at `midnight`. */
export interface DayPart {
  seed: number;
  midnight: number;
  part: number;
  count: number;
}

/** A listener's events in time order. An event that was delivered twice is in the list twice. */
export interface Session {
  who: Listener;
  events: LogEvent[];
}

/** The sessions of one file, with exactly `count` events in all. */
export function makeSessions(
  { seed, midnight, part, count }: DayPart,
  listeners: Listener[],
  tracks: Track[],
): Session[] {
  const day = midnight / DAY;
  const random = seeded(seed, day + part * 100_000);
  const sessions: Session[] = [];
  for (let left = count; left > 0;) {
    const who = pickSkewed(random, listeners, 1.8);
    const sessionId = (part * 1000 + day % 1000) * 1_000_000 + sessions.length;
    const events = [...sessionEvents(random, who, tracks, midnight, sessionId)].slice(0, left);
    sessions.push({ who, events });
    left -= events.length;
  }
  return sessions;
}

/** Returns the events as lines of NDJSON, in time order. */
export function toLines(events: LogEvent[]): string[] {
  return events.toSorted((a, b) => a.ts - b.ts).map((event) => JSON.stringify(event) + "\n");
}

/** The lines of one file, with plays and a few plain pages. */
export function makeDay(file: DayPart, listeners: Listener[], tracks: Track[]): string[] {
  return toLines(makeSessions(file, listeners, tracks).flatMap(({ events }) => events));
}
