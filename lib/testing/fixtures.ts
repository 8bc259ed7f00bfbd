/** Records, folders and lakes for tests. */
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { dirname, join, resolve } from "node:path";
import { runEtl } from "../commands/etl.ts";
import { tableOf } from "../lake/layout.ts";
import { DEFAULT_SIZES } from "../lake/writing/plan.ts";
import { unlessAbsent } from "../support/missing_files.ts";
import { openStore } from "../support/storage/location.ts";

export const ROOT = resolve(import.meta.dirname, "../..");
/** Under `deno task test:quick`, tests leave out S3. */
export const QUICK = Deno.env.has("TEST_QUICK");
export const SAMPLE = join(ROOT, "data");
export const DAY = 86_400_000;
/** 2018-11-12 12:00 UTC. */
export const NOON = Date.UTC(2018, 10, 12, 12);

const REAL = resolve(ROOT, "../shared/data");
const HAS_REAL = !!unlessAbsent(() => Deno.statSync(REAL));
export const SPARKIFY = { songs: `${REAL}/sparkify/song_data`, logs: `${REAL}/sparkify/log_data` };
export const CATALOG_1944 = { ...SPARKIFY, songs: `${REAL}/catalog-1944/song_data` };

/** A test on the Udacity data, which is not part of the project. */
export function realDataTest(name, fn) {
  const note = HAS_REAL ? "" : " (skipped: the real data is not beside the project)";
  Deno.test({ name: name + note, ignore: !HAS_REAL, fn });
}

/** A test of what Windows lacks: FIFOs, modes, flushed folders, or links made without a type. */
export function posixTest(name, fn) {
  Deno.test({ name, ignore: Deno.build.os === "windows", fn });
}

export const song = (changes = {}) => ({
  num_songs: 1,
  artist_id: "AR1",
  artist_latitude: 64.1,
  artist_longitude: -21.9,
  artist_location: "Reykjavík",
  artist_name: "Björk",
  song_id: "SO1",
  title: "Jóga",
  duration: 305.5,
  year: 1997,
  ...changes,
});

export const play = (changes = {}) => ({
  artist: "Björk",
  auth: "Logged In",
  firstName: "Ada",
  gender: "F",
  itemInSession: 0,
  lastName: "Ito",
  length: 305.5,
  level: "free",
  location: "Austin, TX",
  method: "PUT",
  page: "NextSong",
  registration: 1540919166796,
  sessionId: 7,
  song: "Jóga",
  status: 200,
  ts: NOON,
  userAgent: '"Mozilla/5.0"',
  userId: "26",
  ...changes,
});

export const ndjson = (records) => records.map((record) => JSON.stringify(record) + "\n").join("");

const toBytes = (content) => Buffer.from(Array.isArray(content) ? ndjson(content) : content);

let scratch;
/** A new folder, removed when the test file ends. */
export function tempFolder() {
  if (!scratch) {
    // The temporary folder is behind a link on macOS, and may have a short name on Windows.
    scratch = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "sparkify-test-" }));
    addEventListener("unload", () => Deno.removeSync(scratch, { recursive: true }));
  }
  return Deno.makeTempDirSync({ dir: scratch });
}

let clock = 1_600_000_000;
/** Writes files, each with a later time than the last. An array is NDJSON, and null removes. */
export function writeFiles(files, folder = tempFolder()) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(folder, name);
    if (content === null) {
      Deno.removeSync(path);
      continue;
    }
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeFileSync(path, toBytes(content));
    Deno.utimeSync(path, clock, ++clock);
  }
  return folder;
}

export async function putFiles(files, location, s3) {
  const store = await openStore(location, s3);
  for (const [key, content] of Object.entries(files)) {
    await (content === null ? store.remove([key]) : store.put(key, toBytes(content)));
  }
  return location;
}

export const inputOf = (songs, logs) =>
  writeFiles({ "song_data/songs.json": songs, "log_data/events.json": logs });

/** A set-up under which a month is quiet only if it has at most this many events. */
export const quietUpTo = (events) => ({ sizes: { ...DEFAULT_SIZES, quietMonthEvents: events } });

/** A set-up under which every month is busy, so that each day has its own files. */
export const BUSY = quietUpTo(0);

/** Builds a new lake, and returns the result with its location. */
export async function build(options, setup = {}) {
  const output = options.output ?? join(tempFolder(), "lake");
  return { output, ...await runEtl({ ...options, output }, setup) };
}

/** The hash of every file that `wanted` takes. By default, those in the table folders. */
export async function fingerprint(location, s3, wanted = tableOf) {
  const store = await openStore(location, s3);
  const keys = (await store.list("")).map(({ key }) => key).filter((key) =>
    wanted(key) && !key.endsWith("/")
  );
  const hashes = keys.map(async (key) => [key, hash("sha256", (await store.load(key)).bytes)]);
  return Object.fromEntries(await Promise.all(hashes));
}

/** Everything in a lake but its run reports. */
export const snapshot = (location, s3) =>
  fingerprint(location, s3, (key) => !/^_meta\/(runs\/|lock)/.test(key));

export function rejectsOf(lake) {
  const folder = join(lake, "_meta/rejects");
  return (unlessAbsent(() => [...Deno.readDirSync(folder)]) ?? [])
    .flatMap(({ name }) => Deno.readTextFileSync(join(folder, name)).split("\n").filter(Boolean))
    .map((line) => JSON.parse(line))
    .sort((a, b) => a.file.localeCompare(b.file) || a.line - b.line);
}
