/** Simulates the events of a music service, or of one listener, with all that makes real days differ. */
import {
  pickSkewed,
  pickWeighted,
  type Random,
  randomInt,
  seeded,
} from "../../../lib/commands/generate/random.ts";
import { DAY, HOUR } from "../../../lib/commands/generate/sessions.ts";

export interface SimulatedEvent {
  ts: number;
  userId: string | null;
  sessionId: number;
  itemInSession: number;
  page: string;
  level: string;
  /** The catalog has the titles that start with `Known`, as they are. */
  song: string | null;
  location: string | null;
  /** When it reaches the input. */
  delivered: number;
}

export interface Service {
  /** Its events on an ordinary day at the start. */
  events: number;
  users: number;
  /** How busy a Saturday or Sunday is, compared with other days. */
  weekend: number;
  /** By what factor it grows in a year. */
  growth: number;
  /** The standard deviation of the logarithm of a day's number of sessions, beyond chance. */
  noise: number;
  /** The share of weeks in which nobody listens. */
  awayWeeks?: number;
}

export const START: number = Date.UTC(2020, 0, 1);
export const KNOWN_SONGS: string[] = Array.from({ length: 300 }, (_, n) => `Known ${n}`);
const SONGS = KNOWN_SONGS.flatMap((title, n) => n % 2 ? [title] : [title, `Other ${n}`]);
const PAGES = ["NextSong", "Home", "Thumbs Up", "Add to Playlist", "Settings", "Help", "Error"];
const PAGE_WEIGHTS = [80, 10, 4, 3, 1.5, 1, 0.5];
const HOURLY_WEIGHTS = [
  3,
  2,
  1,
  1,
  1,
  1,
  2,
  4,
  6,
  7,
  7,
  8,
  9,
  9,
  8,
  9,
  11,
  13,
  14,
  13,
  11,
  9,
  6,
  4,
];
const MEAN_SESSION = 15;
/** The shares of sessions with no user, and of those that a device sends up to three days late. */
const SIGNED_OUT = 0.04;
const LATE = 0.15;
/** The share of events whose clock is wrong, by up to five days either way. */
const WRONG_CLOCK = 0.0005;

function normal(random: Random): number {
  return Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
}

/** Eight days of a year are slow holidays, and three are busy ones. */
function holidayFactor(random: Random): number {
  const draw = 365 * random();
  if (draw < 8) return 0.4 + 0.3 * random();
  return draw < 11 ? 1.3 + 0.3 * random() : 1;
}

function sessionOf(
  random: Random,
  users: number,
  midnight: number,
  sessionId: number,
): SimulatedEvent[] {
  const user = Math.floor(users * random() ** 2);
  const isSignedIn = users === 1 || random() >= SIGNED_OUT;
  const delay = random() < LATE ? 3 * DAY * random() : 0;
  let ts = midnight + Math.floor((pickWeighted(random, HOURLY_WEIGHTS) + random()) * HOUR);
  // Most sessions are short, and a few last all day.
  const length = Math.min(300, Math.ceil(MEAN_SESSION * Math.exp(normal(random) - 0.5)));
  return Array.from({ length }, (_, itemInSession) => {
    const page = isSignedIn ? PAGES[pickWeighted(random, PAGE_WEIGHTS)] : "Home";
    ts += page === "NextSong"
      ? 120_000 + randomInt(random, 200_000)
      : 1000 + randomInt(random, 9000);
    const error = random() < WRONG_CLOCK ? Math.round(10 * DAY * (random() - 0.5)) : 0;
    return {
      ts: ts + error,
      userId: isSignedIn ? String(user) : null,
      sessionId,
      itemInSession,
      page,
      level: isSignedIn && user % 3 === 0 ? "paid" : "free",
      song: page === "NextSong" ? pickSkewed(random, SONGS, 2) : null,
      location: isSignedIn && user % 7 !== 3 ? "Oslo" : null,
      delivered: ts + delay,
    };
  });
}

/** The events of the sessions that begin on the day with this number. The first day begins at noon. */
export function simulateDay(service: Service, seed: number, number: number): SimulatedEvent[] {
  if (seeded(seed, -1 - Math.floor(number / 7))() < (service.awayWeeks ?? 0)) return [];
  const random = seeded(seed, number);
  const midnight = START + number * DAY;
  const size = service.growth ** (number / 365);
  const isWeekend = new Date(midnight).getUTCDay() % 6 === 0;
  const expected = service.events / MEAN_SESSION * size * (isWeekend ? service.weekend : 1) *
    holidayFactor(random) * Math.exp(service.noise * normal(random));
  const events: SimulatedEvent[] = [];
  const users = Math.round(service.users * size);
  // Sessions begin independently of each other, so their number has a Poisson distribution.
  for (let n = 0, at = 0; (at -= Math.log(1 - random())) < expected; n++) {
    events.push(...sessionOf(random, users, midnight, number * 1e6 + n));
  }
  return number ? events : events.filter(({ ts }) => ts >= START + 12 * HOUR);
}
