/** What a lake's Delta tables hold, read with Polars and none of the code that writes them. */
import { deepStrictEqual } from "node:assert/strict";
import { Buffer } from "node:buffer";
import pl from "nodejs-polars";
import { openStore } from "../support/storage/location.ts";
import { TABLE_NAMES } from "../tables/all_tables.ts";
import { manifestOf, rowsBelow } from "./lakes.ts";

export const logKey = (table, version, ending = "json") =>
  `delta/${table}/_delta_log/${String(version).padStart(20, "0")}.${ending}`;

export async function keysBelow(lake, folder, s3) {
  const entries = await (await openStore(lake, s3)).list(folder);
  return entries.map(({ key }) => key).filter((key) => !key.endsWith("/"));
}

/** The versions of which a table has such a file. */
export async function logVersions(lake, table, s3, ending = "json") {
  return (await keysBelow(lake, `delta/${table}/_delta_log`, s3))
    .filter((key) => key.endsWith(`.${ending}`)).map((key) => parseInt(key.split("/").at(-1)));
}

export async function commitOf(lake, table, version, s3) {
  const { bytes } = await (await openStore(lake, s3)).load(logKey(table, version));
  return Buffer.from(bytes).toString().trim().split("\n").map((line) => JSON.parse(line));
}

/** The keys of a table's files at a version, by default its last. */
export async function liveFiles(lake, table, { version, s3 } = {}) {
  const store = await openStore(lake, s3);
  version ??= (await logVersions(lake, table, s3)).at(-1) ?? -1;
  const from = (await logVersions(lake, table, s3, "checkpoint.parquet"))
    .findLast((one) => one <= version) ?? -1;
  const paths = new Set();
  if (from >= 0) {
    const { bytes } = await store.load(logKey(table, from, "checkpoint.parquet"));
    const adds = pl.readParquet(Buffer.from(bytes), { columns: ["add"] }).unnest("add");
    for (const path of adds.getColumn("path").dropNulls().toArray()) paths.add(path);
  }
  for (let next = from + 1; next <= version; next++) {
    for (const { add, remove } of await commitOf(lake, table, next, s3)) {
      if (add) paths.add(add.path);
      if (remove) paths.delete(remove.path);
    }
  }
  return [...paths].sort().map((path) => `delta/${table}/${path}`);
}

export async function deltaRows(lake, table, options = {}) {
  const store = await openStore(lake, options.s3);
  const files = await Promise.all((await liveFiles(lake, table, options)).map(store.load));
  return files.flatMap(({ bytes }) => {
    const rows = pl.readParquet(Buffer.from(bytes));
    const times = rows.columns.filter((name) => rows.schema[name].variant === "Datetime");
    const inMs = times.map((name) => pl.col(name).cast(pl.Datetime("ms", "UTC")));
    return (times.length ? rows.withColumns(...inMs) : rows).toRecords();
  });
}

export async function deltaPlays(lake, options) {
  const rows = await deltaRows(lake, "songplays", options);
  return rows.map((row) => row.item_in_session).sort((a, b) => a - b);
}

/** Asserts that the Delta tables are at the manifest's versions, and have the plain tables' rows. */
export async function assertInStep(lake, s3) {
  const { delta } = await manifestOf(lake, s3);
  for (const table of TABLE_NAMES) {
    deepStrictEqual((await logVersions(lake, table, s3)).at(-1), delta[table], table);
    const plain = await rowsBelow(lake, table, s3);
    const columns = plain[0] && Object.keys(plain[0]); // without those that are in its paths
    const texts = (rows) => rows.map((row) => JSON.stringify(row, columns)).sort();
    deepStrictEqual(texts(await deltaRows(lake, table, { s3 })), texts(plain), table);
  }
}
