/** Seeded input from small pools of values, so that duplicates, ties and nulls are everywhere. */
import { pick, randomInt, seeded } from "../commands/generate/random.ts";
import { DAY, play, song } from "./fixtures.ts";

const TITLES = [
  "Jóga",
  "JÓGA ",
  "Jo\u0301ga",
  "JÃ³ga",
  "One",
  "one",
  "\uff5e",
  "😀",
  "=1+1",
  "",
  null,
];
const NAMES = ["Björk", "BjÃ¶rk", "björk", "Kid", "Kid / Ye", "Ab", "éé", "", null];
const SECONDS = [100, 100.5, 101, 200.25, null];
const ARTIST_IDS = ["AR1", "AR2", "007", "a/b=c%20 d", "é:*?", "", null];
/** Year ends whose ISO weeks belong to the year before or after, and a leap day. */
const MIDNIGHTS = ["2016-01-01", "2018-12-31", "2019-01-01", "2020-02-29", "2021-01-03"].map(
  Date.parse,
);

export function randomSong(random) {
  const one = (items) => pick(random, items);
  return song({
    song_id: `SO${randomInt(random, 25)}`,
    title: one(TITLES),
    duration: one(SECONDS),
    year: one([0, 1999, 2005, null]),
    artist_id: one(ARTIST_IDS),
    artist_name: one(NAMES),
    artist_location: one(["Oslo", "Rome", "Lima, PE", "", null]),
    artist_latitude: one([1.5, -2, null]),
    artist_longitude: one([3.25, -4, null]),
  });
}

export function randomEvent(random) {
  const one = (items) => pick(random, items);
  return play({
    ts: one(MIDNIGHTS) + one([-1, 0, 0, 1, DAY / 2]),
    page: one(["NextSong", "NextSong", "NextSong", "nextsong", "NEXTSONG", "Home", "Thumbs Up"]),
    userId: random() < 0.1
      ? `rare${randomInt(random, 20)}`
      : one(["9", "10", "\uff5e", "😀", "", null]),
    sessionId: one([1, 1, 10, null]),
    itemInSession: one([0, 0, 2, null]),
    song: one(TITLES),
    artist: one(NAMES),
    length: one(SECONDS),
    level: one(["free", "paid", null]),
    location: one(["A", "B", ""]),
    firstName: one(["Ada", "Bo", null]),
    auth: one(["Logged In", "Guest", "", null]),
    method: one(["PUT", "GET", null]),
    status: one([200, 404, null]),
    registration: one([1540919166796, 1400000000001, null]),
  });
}

export function randomInput(seed) {
  const random = seeded(seed);
  const many = (count, make) => Array.from({ length: count }, () => make(random));
  const events = many(900, randomEvent);
  const again = events.slice(0, 150).map((event) => ({
    ...event,
    level: pick(random, ["free", "paid"]),
    status: pick(random, [200, 307]),
  }));
  return {
    "song_data/a.json": many(30, randomSong),
    "song_data/b/c.json": many(30, randomSong),
    "log_data/a.json": events.slice(0, 500),
    "log_data/b/c.json": [...again, ...events.slice(500)],
  };
}
