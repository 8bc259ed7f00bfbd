import { deepStrictEqual, equal, ok } from "node:assert/strict";
import { hash } from "node:crypto";
import { globSync } from "node:fs";
import { join } from "node:path";
import { diskStore } from "../../support/storage/disk.ts";
import { SAMPLE as SAMPLE_FOLDER, tempFolder } from "../../testing/fixtures.ts";
import { generate, SAMPLE } from "./generate.ts";

const BUSY = { seed: 7, events: 5000, songs: 30, users: 60, days: 4, start: "2024-02-27" };
/** Most of its days have no play at all. */
const QUIET = { ...SAMPLE, seed: 3, events: 12, songs: 5, days: 30 };
const LONG = { ...SAMPLE, seed: 5, events: 12_000, songs: 20, users: 300, days: 30 };

async function generated(recipe) {
  const folder = tempFolder();
  await generate(diskStore(folder), recipe);
  return folder;
}

const filesIn = (folder, inputs = "{log,song}_data") =>
  globSync(`${inputs}/**/*.json`, { cwd: folder }).sort()
    .map((name) => [name, Deno.readTextFileSync(join(folder, name))]);

const linesIn = (folder) =>
  filesIn(folder, "log_data").flatMap(([, text]) => text.split("\n").filter(Boolean));

const playLinesIn = (folder) => linesIn(folder).filter((line) => line.includes('"NextSong"'));

/** The events in time order, without the lines that were delivered twice. */
const eventsIn = (folder) =>
  [...new Set(linesIn(folder))].map((line) => JSON.parse(line)).sort((a, b) => a.ts - b.ts);

const groupsOf = (events, key) => [...Map.groupBy(events, (event) => event[key]).values()];

const LOGS = [
  SAMPLE_FOLDER,
  ...await Promise.all(
    [BUSY, QUIET, LONG].map((recipe) => generated({ ...recipe, allPages: true })),
  ),
].map(eventsIn);
const SESSIONS = LOGS.flatMap((events) => groupsOf(events, "sessionId"));
const USERS = LOGS.flatMap((events) => groupsOf(events.filter(({ userId }) => userId), "userId"));

/** Every event of these lists whose page matches, with the events before and after it. */
function occurrences(lists, pages) {
  const found = lists.flatMap((list) =>
    list.flatMap((event, n) =>
      pages.test(event.page) ? { before: list[n - 1], event, after: list[n + 1] } : []
    )
  );
  ok(found.length, `no page matches ${pages}`);
  return found;
}

Deno.test("without allPages, the bytes are those that the release of format 2 wrote", async () => {
  const digest = async (recipe) =>
    hash("sha256", filesIn(await generated(recipe)).map(([, text]) => text).join(""));
  equal(await digest(SAMPLE), "68187e6cdd0364055a801b1ccd592e899ddfde4fd23db98d17cccd7ab05bd582");
  equal(await digest(BUSY), "bd6b1e5185d301201825fc5374383a9cfeb7e7ab715b97eb12f6c36c5a3e396f");
});

Deno.test("the sample is the default recipe with allPages", async () => {
  deepStrictEqual(filesIn(SAMPLE_FOLDER), filesIn(await generated({ ...SAMPLE, allPages: true })));
});

Deno.test("allPages changes no play, and all that it adds is counted", async () => {
  for (const recipe of [SAMPLE, BUSY, QUIET]) {
    const folder = tempFolder();
    const written = await generate(diskStore(folder), { ...recipe, allPages: true });
    deepStrictEqual(playLinesIn(folder), playLinesIn(await generated(recipe)));
    equal(written, linesIn(folder).length);
  }
});

Deno.test("each event is in the file of its day", () => {
  for (const [name, text] of filesIn(SAMPLE_FOLDER, "log_data")) {
    for (const line of text.trim().split("\n")) {
      ok(name.includes(new Date(JSON.parse(line).ts).toISOString().slice(0, 10)), line);
    }
  }
});

Deno.test("a session numbers its events from 0, and has one user until they log out", () => {
  for (const session of SESSIONS) {
    deepStrictEqual(session.map((event) => event.itemInSession), [...session.keys()]);
    const signedIn = session.findIndex(({ page }) => page === "Logout") + 1 || session.length;
    deepStrictEqual(
      session.map(({ userId }) => userId),
      session.map((_, n) => n < signedIn ? session[0].userId : ""),
    );
  }
});

Deno.test("a thumb follows a play in its session", () => {
  for (const { before } of occurrences(SESSIONS, /^Thumbs|^Add to Playlist/)) {
    equal(before?.page, "NextSong");
  }
});

Deno.test("only free users get adverts or look at upgrading, and only paid ones at downgrading", () => {
  for (const { event } of occurrences(SESSIONS, /Advert|Upgrade/)) equal(event.level, "free");
  for (const { event } of occurrences(SESSIONS, /Downgrade/)) equal(event.level, "paid");
});

Deno.test("a user's level changes after each Submit page, and at no other time", () => {
  for (const { event, after } of occurrences(USERS, /./).filter(({ after }) => after)) {
    const submitted = { "Submit Upgrade": "paid", "Submit Downgrade": "free" }[event.page];
    equal(after.level, submitted ?? event.level, JSON.stringify(after));
  }
});

Deno.test("a change is submitted from its page, and some users look without submitting", () => {
  for (const { before, event } of occurrences(SESSIONS, /^Submit/)) {
    equal(`Submit ${before.page}`, event.page);
  }
  for (const page of ["Upgrade", "Downgrade"]) {
    const usersOf = (page) =>
      new Set(LOGS[0].flatMap((event) => event.page === page ? event.userId : []));
    ok(usersOf(page).difference(usersOf(`Submit ${page}`)).size >= 3, page);
  }
});

Deno.test("a user who has cancelled logs nothing more", () => {
  for (const { before, after } of occurrences(USERS, /^Cancellation Confirmation$/)) {
    deepStrictEqual([before.page, after], ["Cancel", undefined]);
  }
});

Deno.test("errors, and nothing else, have a status of 400 or more", () => {
  for (const { page, status } of LOGS.flat()) equal(status >= 400, page === "Error");
  const kinds = occurrences([LOGS[0]], /^Error$/).map(({ event }) => String(event.status)[0]);
  deepStrictEqual(new Set(kinds), new Set(["4", "5"]));
});

Deno.test("the sample has enough of each page to analyse", () => {
  const atLeast = {
    "Thumbs Up": 150,
    "Thumbs Down": 50,
    "Roll Advert": 100,
    "Add to Playlist": 30,
    "Error": 30,
    "Submit Upgrade": 10,
    "Submit Downgrade": 5,
    "Cancellation Confirmation": 5,
  };
  const pages = Map.groupBy(LOGS[0], ({ page }) => page);
  for (const [page, least] of Object.entries(atLeast)) ok(pages.get(page).length >= least, page);
});
