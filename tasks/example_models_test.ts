// The models in data/models, against the same figures worked out from the raw JSON.
import { deepStrictEqual, equal, ok, rejects } from "node:assert/strict";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { parquetReadObjects } from "hyparquet";
import {
  build,
  DAY,
  inputOf,
  NOON,
  play,
  realDataTest,
  SAMPLE,
  song,
  SPARKIFY,
  tempFolder,
  writeFiles,
} from "../lib/testing/fixtures.ts";

const models = join(SAMPLE, "models");

const filesBelow = (folder, ending) =>
  readdirSync(folder, { recursive: true }).filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));

/** A model's rows as hyparquet reads them, with times in epoch milliseconds. */
async function rowsOf(lake, name) {
  const plain = (value) =>
    typeof value === "bigint" || value instanceof Date ? Number(value) : value;
  const parts = filesBelow(join(lake, "models", name), ".parquet")
    .map((path) => parquetReadObjects({ file: Deno.readFileSync(path).buffer }));
  return (await Promise.all(parts)).flat().map((row) =>
    Object.fromEntries(Object.entries(row).map(([column, value]) => [column, plain(value)]))
  );
}

/** The distinct events in a folder of logs, oldest first. */
function rawEvents(logs) {
  const lines = filesBelow(logs, ".json").flatMap((path) =>
    Deno.readTextFileSync(path).split("\n")
  );
  return [...new Set(lines)].filter(Boolean).map((line) => JSON.parse(line))
    .sort((a, b) => a.ts - b.ts || a.itemInSession - b.itemInSession);
}

const groups = (items, keyOf) => [...Map.groupBy(items, keyOf).values()];
const distinct = (items, valueOf) => new Set(items.map(valueOf).filter(Boolean)).size;
const visits = (events, page) => events.filter((event) => event.page === page).length;
const midnightOf = ({ ts }) => ts - ts % DAY;

function spansOf(events) {
  const spans = [];
  for (const { userId, level, ts } of events) {
    const last = spans.at(-1);
    if (last?.level === level) continue;
    if (last) last.valid_to = ts;
    spans.push({ user_id: userId, span: spans.length + 1, level, valid_from: ts, valid_to: null });
  }
  return spans;
}

/** It takes an agent apart by position, which is enough for those in the two data sets. */
function describeAgent(user_agent) {
  const [, platform, rest] = /\((.*?)\)(.*)/.exec(user_agent);
  const products = [...rest.matchAll(/(\w+)\//g)].map(([, name]) => name)
    .filter((name) => !["AppleWebKit", "Gecko"].includes(name));
  const browser = { Version: "Safari" }[products[0]] ?? products[0] ?? "Internet Explorer";
  const [system, device] = {
    Macintosh: ["macOS", "desktop"],
    Windows: ["Windows", "desktop"],
    compatible: ["Windows", "desktop"],
    X11: ["Linux", "desktop"],
    iPhone: ["iOS", "phone"],
  }[platform.split(/[ ;]/)[0]];
  return { user_agent, browser, system, device };
}

function expectedModels(events) {
  const signedIn = events.filter(({ userId }) => userId);
  const users = groups(signedIn, ({ userId }) => userId);
  return {
    sessions: groups(signedIn, ({ userId, sessionId }) => `${userId} ${sessionId}`).map((own) => ({
      user_id: own[0].userId,
      session_id: own[0].sessionId,
      started: own[0].ts,
      ended: own.at(-1).ts,
      seconds: (own.at(-1).ts - own[0].ts) / 1000,
      events: own.length,
      plays: visits(own, "NextSong"),
    })),
    user_levels: users.flatMap(spansOf),
    user_agents: [...new Set(events.map(({ userAgent }) => userAgent))].filter(Boolean)
      .map(describeAgent),
    user_features: users.map((own) => ({
      user_id: own[0].userId,
      last_seen: own.at(-1).ts,
      active_days: distinct(own, midnightOf),
      sessions: distinct(own, ({ sessionId }) => String(sessionId)),
      plays: visits(own, "NextSong"),
      thumbs_up: visits(own, "Thumbs Up"),
      thumbs_down: visits(own, "Thumbs Down"),
      errors: visits(own, "Error"),
      days_since_signup: Math.floor((own.at(-1).ts - own[0].registration) / DAY),
      cancelled: visits(own, "Cancellation Confirmation") > 0,
    })),
    daily_activity: groups(events, midnightOf).map((own) => ({
      day: midnightOf(own[0]),
      active_users: distinct(own, ({ userId }) => userId),
      paid_users: distinct(own, ({ userId, level }) => level === "paid" && userId),
      plays: visits(own, "NextSong"),
      errors: visits(own, "Error"),
    })),
  };
}

async function assertExamplesAreRight({ songs, logs }) {
  const { output } = await build({ songs, logs, models, songsPartition: "none" });
  const expected = expectedModels(rawEvents(logs));
  deepStrictEqual(readdirSync(join(output, "models")).sort(), Object.keys(expected).sort());
  const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
  for (const [name, rows] of Object.entries(expected)) {
    deepStrictEqual(sorted(await rowsOf(output, name)), sorted(rows));
  }
  ok(expected.user_levels.some(({ span }) => span > 1));
}

Deno.test("each example equals a calculation from the sample's JSON", () =>
  assertExamplesAreRight({ songs: join(SAMPLE, "song_data"), logs: join(SAMPLE, "log_data") }));

realDataTest(
  "each example equals a calculation from the real JSON",
  () => assertExamplesAreRight(SPARKIFY),
);

Deno.test("the examples know phones and tablets, and cope with missing values", async () => {
  const webKit = "AppleWebKit/537.36 (KHTML, like Gecko)";
  const agents = {
    [`Mozilla/5.0 (Linux; Android 9; Pixel 3) ${webKit} Chrome/70.0 Mobile Safari/537.36`]:
      "Chrome Android phone",
    [`Mozilla/5.0 (Linux; Android 9; SM-T820) ${webKit} Chrome/70.0 Safari/537.36`]:
      "Chrome Android tablet",
    [`Mozilla/5.0 (iPad; CPU OS 12_1 like Mac OS X) ${webKit} FxiOS/14.0 Mobile/16B92 Safari/605.1`]:
      "Firefox iOS tablet",
    [`Mozilla/5.0 (Windows NT 10.0) ${webKit} Chrome/120.0 Safari/537.36 Edg/120.0`]:
      "Edge Windows desktop",
    "curl/8.5.0": "Other Other other",
  };
  const bare = { sessionId: null, registration: null, level: null };
  const logs = Object.keys(agents).map((userAgent, n) =>
    play({ ...bare, userAgent, ts: NOON + n })
  );
  const { output } = await build({ input: inputOf([song()], logs), models });
  const found = (await rowsOf(output, "user_agents"))
    .map((row) => [row.user_agent, `${row.browser} ${row.system} ${row.device}`]);
  deepStrictEqual(Object.fromEntries(found), agents);
  const [{ plays, sessions, days_since_signup }] = await rowsOf(output, "user_features");
  deepStrictEqual([plays, sessions, days_since_signup], [5, 0, null]);
  equal((await rowsOf(output, "sessions")).length, 0);
});

Deno.test("a session goes on past midnight, and a level changes without a play", async () => {
  const midnight = NOON + DAY / 2;
  const logs = [
    play({ ts: midnight - 1000 }),
    play({ ts: midnight + 500, page: "Home", level: "paid" }),
    play({ ts: midnight + 2000 }),
  ];
  const { output } = await build({ input: inputOf([song()], logs), models });
  const sessions = await rowsOf(output, "sessions");
  deepStrictEqual(sessions.map(({ seconds, events, plays }) => [seconds, events, plays]), [[
    3,
    3,
    2,
  ]]);
  const spans = (await rowsOf(output, "user_levels")).sort((a, b) => a.span - b.span);
  deepStrictEqual(spans.map(({ level, valid_from, valid_to }) => [level, valid_from, valid_to]), [
    ["free", midnight - 1000, midnight + 500],
    ["paid", midnight + 500, midnight + 2000],
    ["free", midnight + 2000, null],
  ]);
});

Deno.test("the example check fails when sessions loses plays", async () => {
  const folder = tempFolder();
  cpSync(join(models, "checks"), join(folder, "checks"), { recursive: true });
  writeFiles(
    { "sessions.sql": "SELECT user_id, count(*) - 1 AS plays FROM events GROUP BY 1" },
    folder,
  );
  await rejects(
    build({ input: inputOf([song()], [play()]), models: folder }),
    /sessions_have_every_play[^]*26/,
  );
});
