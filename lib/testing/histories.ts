/** A lake that is run night after night, and a user who does what its messages say. */
import { deepStrictEqual, equal, fail, match, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import pl from "nodejs-polars";
import { runEtl } from "../commands/etl.ts";
import { DEFAULT_SIZES } from "../lake/writing/plan.ts";
import { SparkifyError, verify } from "../mod.ts";
import { openStore } from "../support/storage/location.ts";
import {
  DAY,
  fingerprint,
  ndjson,
  NOON,
  play,
  putFiles,
  song,
  tempFolder,
  writeFiles,
} from "./fixtures.ts";
import { range, rowsBelow } from "./lakes.ts";

export const KEEP = { missingInput: "keep" };

/** The numbers of `count` events on each of these days. Day 0 is 2018-11-12. */
export const onDays = (days, count = 20) =>
  days.flatMap((day) => range(100 * day, 100 * day + count));

/**
 * Events with these numbers, a second apart. Each hundred is another day. `changes` are values, or
 * a function of the number that gives them.
 */
export const listens = (numbers, changes = {}) =>
  numbers.map((n) =>
    play({
      ts: NOON + Math.floor(n / 100) * DAY + n % 100 * 1000,
      itemInSession: n,
      ...typeof changes === "function" ? changes(n) : changes,
    })
  );

export const THUMBS_UP = { page: "Thumbs Up", song: null, artist: null, length: null };

/** Like `listens`, but the odd numbers are not plays. */
export const mixed = (numbers, changes) =>
  listens(numbers, changes).map((event, n) => numbers[n] % 2 ? { ...event, ...THUMBS_UP } : event);

export const even = (numbers) => numbers.filter((n) => n % 2 === 0);

export const gzipped = (records) => gzipSync(ndjson(records));

/** Songs `SO0`, `SO1` and so on, whose titles are `Tune 0`, `Tune 1` and so on. */
export const tunes = (numbers, changes = {}) =>
  numbers.map((n) => song({ song_id: `SO${n}`, title: `Tune ${n}`, ...changes }));

const SWITCHES = ["overwrite", "accept-loss", "full"];
const REPEATABLE = [
  "field",
  "keep-field",
  "keep-song-field",
  "drop-field",
  "play-page",
  "drop-input",
  "exclude",
];

/** The words of the advice that `pattern` captures in a message, as a shell would split them. */
export function advisedWords(message, pattern) {
  match(message, pattern);
  return message.match(pattern)[1].match(/(?:'[^']*'|\S)+/g).map((word) =>
    word.replaceAll("'", "")
  );
}

/** The same advice, as options of the library. */
export function advised(message, pattern) {
  const words = advisedWords(message, pattern);
  const options = {};
  while (words.length) {
    const flag = words.shift().replace(/^--/, "");
    const name = flag.replace(/-(.)/g, (_, letter) => letter.toUpperCase());
    if (SWITCHES.includes(flag)) options[name] = true;
    else if (REPEATABLE.includes(flag)) (options[name] ??= []).push(words.shift());
    else options[name] = words.shift();
  }
  return options;
}

/** The error with which some work must stop. */
export async function refusalOf(work) {
  const error = await work.then(() => fail("The run did not stop."), (error) => error);
  ok(error instanceof SparkifyError, error);
  return error;
}

/** The keys of all files of a lake, listed or not, that have this text in a value or a line. */
export async function filesWith(text, lake, s3) {
  const store = await openStore(lake, s3);
  const found = [];
  for (const { key } of await store.list("")) {
    if (key.endsWith("/")) continue;
    const bytes = Buffer.from((await store.load(key)).bytes);
    const isParquet = bytes.subarray(0, 4).toString() === "PAR1";
    const content = isParquet ? pl.readParquet(bytes).rows().join("\n") : bytes.toString();
    if (content.includes(text)) found.push(key);
  }
  return found;
}

/**
 * Builds a lake from these files, which are logs unless they are in `song_data`. Every run is given
 * the options in `nightly`. The last argument is the one that `onBothStores` gives, and may have
 * `sizes` too.
 */
export async function history(files, nightly = {}, { place, s3, sizes = DEFAULT_SIZES } = {}) {
  const [input, output] = [0, 1].map(() => place?.() ?? join(tempFolder(), "place"));
  const numbersIn = async (table) =>
    (await lake.rows(table)).map((row) => row.item_in_session).sort((a, b) => a - b);
  const lake = {
    input,
    output,
    async write(changes) {
      const named = Object.fromEntries(
        Object.entries(changes).map(([name, content]) => [
          name.startsWith("song_data/") ? name : `log_data/${name}`,
          content,
        ]),
      );
      await (s3 ? putFiles(named, input, s3) : writeFiles(named, input));
    },
    /** Changes the input, and runs `etl`. */
    async night(changes = {}, options = {}, setup = {}) {
      await lake.write(changes);
      return runEtl({ input, output, s3, ...nightly, ...options }, { sizes, ...setup });
    },
    /** A night that must stop and leave the tables alone. Returns its message. */
    async refused(changes, options) {
      const before = await fingerprint(output, s3);
      const error = await refusalOf(lake.night(changes, options));
      equal(error.constructor, SparkifyError, error);
      deepStrictEqual(await fingerprint(output, s3), before);
      return error.message;
    },
    rows: (table) => rowsBelow(output, `${table}/`, s3),
    /** How many rows of a table have each value in a column. */
    async tally(table, column) {
      const counts = {};
      for (const row of await lake.rows(table)) {
        counts[row[column] ?? null] = (counts[row[column] ?? null] ?? 0) + 1;
      }
      return counts;
    },
    /** Asserts the numbers of the lake's events and plays, and that `verify` finds no fault. */
    async holds(events, plays = events) {
      deepStrictEqual(
        { events: await numbersIn("events"), plays: await numbersIn("songplays") },
        { events, plays },
      );
      deepStrictEqual((await verify(output, s3)).faults, []);
    },
    filesWith: (text) => filesWith(text, output, s3),
    /** The hash of every file, run reports included. */
    everyFile: () => fingerprint(output, s3, () => true),
    /** Deletes files or folders of a lake on disk. */
    lose: (...keys) => keys.forEach((key) => rmSync(join(output, key), { recursive: true })),
    /** Copies a folder of a lake on disk, and returns a function that copies it back on top. */
    backUp(folder = "", backup = tempFolder()) {
      cpSync(join(output, folder), backup, { recursive: true });
      return () => cpSync(backup, join(output, folder), { recursive: true });
    },
  };
  lake.first = await lake.night({ "song_data/songs.json": [song()], ...files });
  return lake;
}

/** Does some work on a machine whose clock is wrong by this many days. */
export async function withClockOff(days, work) {
  const RealDate = Date;
  const now = () => RealDate.now() + days * DAY;
  globalThis.Date = new Proxy(RealDate, {
    construct: (_, given) => new RealDate(...given.length ? given : [now()]),
    get: (_, name) => name === "now" ? now : RealDate[name],
  });
  try {
    return await work();
  } finally {
    globalThis.Date = RealDate;
  }
}
