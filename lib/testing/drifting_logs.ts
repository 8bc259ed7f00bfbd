/** Random events of an app whose logging keeps changing, and random mappings for them. */
import { pick, randomInt } from "../commands/generate/random.ts";
import { DAY, NOON, play } from "./fixtures.ts";

const ABSENT = undefined;

/** The event with this number. Each hundred is another day. Every path of an id has the same type. */
export function driftingEvent(random, n) {
  const id = String(1 + randomInt(random, 5));
  const one = (...values) => pick(random, values);
  return play({
    ts: NOON + Math.floor(n / 100) * DAY + n % 100 * 1000,
    itemInSession: n,
    ...one({}, {}, { page: "Home", song: null, artist: null, length: null }),
    ...one(
      { userId: id },
      { userId: ABSENT, user: { id } },
      { userId: null, user: { id, plan: one("duo", "solo") } },
      { userId: `old-${id}`, user: { id } },
      { userId: id, user: null },
    ),
    sessionId: one(7, 9007199254740991, "3f2c-é", null),
    status: one(200, "ok", null),
    title: one(ABSENT, "Hunter", null),
    device: one(ABSENT, null, "", "tv", 'a "b"\n', 4, { os: "web", tags: [1, "x"] }),
    bitrate: one(ABSENT, 320, "160", 1.5, "high", { $numberLong: "96" }),
    shuffle: one(ABSENT, true, false, "yes", 0, "never"),
    seen: one(ABSENT, NOON, "2018-11-12T10:00:00+02:00", "later"),
    credits: one(ABSENT, [], [{ name: "Ada" }, { name: "Bo" }]),
    payload: one(ABSENT, "plain", '{"city": "Oslo"}'),
  });
}

/** Changes that a user might make. None takes a path away, or reads one key in two ways. */
const CHANGES = [
  { field: ["userId=user.id", "userId=userId"] },
  { field: ["song=title", "song=song"] },
  { field: ["artist=artist", "artist=credits.1.name"] },
  { field: ["location=payload.city", "location=location"] },
  { field: ["trackId=title"] },
  { keepField: ["device"] },
  { keepField: ["user.plan"] },
  { keepField: ["bitrate:int64"] },
  { keepField: ["shuffle:boolean"] },
  { keepField: ["seen:timestamp"] },
  { keepField: ["credits.0.name"] },
  { keepField: ["sessionId"] },
  { keepField: ["status"] },
  { keepField: ["level"] },
  { keepField: ["userId"] },
];

/** Returns the flags of some mappings, each of which has all that the one before it has. */
export function growingMappings(random, length) {
  const since = CHANGES.map(() => randomInt(random, length + 2));
  return Array.from({ length }, (_, n) => {
    const made = CHANGES.filter((_, change) => since[change] <= n);
    return {
      field: made.flatMap(({ field = [] }) => field),
      keepField: made.flatMap(({ keepField = [] }) => keepField),
    };
  });
}
