/** Small histories, and what lakes hold, read straight from their files. */
import { deepStrictEqual } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { dirname, join } from "node:path";
import pl from "nodejs-polars";
import { accountedFor } from "../lake/history.ts";
import { requireManifest } from "../lake/manifest/load_manifest.ts";
import { verify } from "../mod.ts";
import { openStore } from "../support/storage/location.ts";
import { build, DAY, NOON, play, song, writeFiles } from "./fixtures.ts";

/** Plays with these numbers. Each hundred is another day, from 2018-11-12 on. */
export const plays = (numbers, changes = {}) =>
  numbers.map((n) =>
    play({ ts: NOON + Math.floor(n / 100) * DAY + n % 100, itemInSession: n, ...changes })
  );

export const range = (from, to) => Array.from({ length: to - from }, (_, n) => from + n);

/** The rows of every Parquet file below a folder. */
export async function rowsBelow(lake, folder, s3) {
  const store = await openStore(lake, s3);
  const keys = (await store.list(folder)).map(({ key }) => key).filter((key) =>
    /parquet$/.test(key)
  );
  const files = await Promise.all(keys.map((key) => store.load(key)));
  return files.flatMap(({ bytes }) => pl.readParquet(Buffer.from(bytes)).toRecords());
}

/** The numbers of a lake's plays. */
export async function playsIn(lake, s3) {
  const rows = await rowsBelow(lake, "songplays", s3);
  return rows.map((row) => row.item_in_session).sort((a, b) => a - b);
}

/** The manifest with all of its lists in it, as it may also be stored. */
export async function manifestOf(lake, s3) {
  const { lists: _, ...manifest } = await requireManifest(await openStore(lake, s3), [
    "everything",
  ]);
  return manifest;
}

/** The months and days for which a table has files, as their names say. */
export async function datesIn(lake, table) {
  const files = await (await openStore(lake)).list(`${table}/`);
  return files.flatMap(({ key }) => /part-(2[\d-]+)/.exec(key)?.[1] ?? []).sort();
}

/** The rows of each file in which the current version's state has events, by month or day. */
export async function stateRows(lake) {
  const groups = Object.entries((await manifestOf(lake)).groups);
  return Object.fromEntries(
    groups.filter(([group]) => group.startsWith("logs/")).map(([group, files]) => [
      group.slice("logs/".length),
      files.map(({ key }) =>
        pl.readParquet(Buffer.from(Deno.readFileSync(join(lake, key)))).height
      ),
    ]),
  );
}

/** Asserts that a lake is sound, and has no file in `_meta` that nothing needs. */
export async function assertSound(lake, s3) {
  deepStrictEqual((await verify(lake, s3)).faults, []);
  const known = accountedFor(await requireManifest(await openStore(lake, s3)));
  const others = (await (await openStore(lake, s3)).list("_meta")).map(({ key }) => key)
    .filter((key) => !known.has(key))
    .filter((key) => !/\/$|^_meta\/(runs\/|lock|versions\/.*json$)/.test(key))
    .filter((key) => !/^_meta\/(manifest|models|.*erased|.*options)\.json$/.test(key));
  deepStrictEqual(others, []);
}

/** A lake on disk built from these logs. `night` changes logs, and runs again. */
export async function lakeOf(logs, options = {}, setup = {}) {
  const named = (files) =>
    Object.fromEntries(
      Object.entries(files).map(([name, content]) => [
        name.startsWith("song_data/") ? name : `log_data/${name}`,
        content,
      ]),
    );
  const input = writeFiles(named({ "song_data/1.json": [song()], ...logs }));
  const first = await build({ input, ...options }, setup);
  const { output } = first;
  const write = (changes) => writeFiles(named(changes), input);
  return {
    input,
    output,
    first,
    write,
    night: (changes = {}, options = {}) =>
      build({ input: write(changes), output, ...options }, setup),
    plays: () => playsIn(output),
    path: (key) => join(output, key),
    /** The path of a group's first file. */
    fileOf: async (group) => join(output, (await manifestOf(output)).groups[group][0].key),
  };
}

/** Changes a byte in the middle of a file, so that its size stays. */
export function alter(path) {
  const bytes = Deno.readFileSync(path);
  bytes[bytes.length >> 1] ^= 0xff;
  Deno.writeFileSync(path, bytes);
}

/**
 * The timestamp columns of the Parquet files in a folder, as DuckDB finds them, each with its top
 * folder and its converted type. By default it reads every file outside `_meta`.
 */
export async function timestampColumns(folder, keys) {
  const store = await openStore(folder);
  keys ??= (await store.list("")).map(({ key }) => key).filter((key) =>
    /^[^_].*parquet$/.test(key)
  );
  const { DuckDBInstance } = await import("@duckdb/node-api");
  const db = await DuckDBInstance.create();
  const connection = await db.connect();
  const found = new Set();
  for (const key of keys) {
    const reader = await connection.runAndReadAll(
      "SELECT name, converted_type FROM parquet_schema($1) WHERE logical_type LIKE 'Timestamp%'",
      [store.locate(key)],
    );
    for (const [name, type] of reader.getRows()) found.add(`${key.split("/")[0]} ${name} ${type}`);
  }
  connection.closeSync();
  db.closeSync();
  return [...found].sort();
}

/** The rows of the five tables that every format has, as lines of JSON, by folder and in order. */
export async function fiveTables(lake, s3) {
  const store = await openStore(lake, s3);
  const folders = {};
  for (const key of (await store.list("")).map(({ key }) => key).sort()) {
    if (!/^(songplays|users|songs|artists|time)\/.*[^/]$/.test(key)) continue;
    const rows = pl.readParquet(Buffer.from((await store.load(key)).bytes));
    const lines = rows.writeJSON({ format: "lines" }).toString().split("\n").filter(Boolean);
    (folders[dirname(key)] ??= []).push(...lines);
  }
  return folders;
}
