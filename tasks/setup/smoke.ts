/** The smoke test, which checks that an installed or compiled `sparkify` can do a whole job. */
import { deepStrictEqual, equal, match } from "node:assert/strict";
import { join } from "node:path";
import { capture } from "./process.ts";

/** So many files that the build starts its workers. */
const SONGS = 5000;

/**
 * Takes a `sparkify` command through a whole job, in an empty folder. Unless `ownCache` is false,
 * Deno's cache is empty too, so a binary passes only if it holds all that it needs.
 */
export async function smokeTest([program, ...first]: string[], ownCache = true): Promise<void> {
  const cwd = Deno.makeTempDirSync();
  const cache = Deno.makeTempDirSync();
  const env: Record<string, string> = ownCache ? { DENO_DIR: cache } : {};
  const run = (...args: string[]): Promise<string> =>
    capture(program, [...first, ...args], { cwd, env });
  try {
    await run("generate", "--output=raw", "--events=3000", `--songs=${SONGS}`, "--days=3");
    const result = JSON.parse(
      await run("etl", "--input=raw", "--output=lake", "--songs-partition=year", "--json"),
    );
    equal(result.records.logs.read, 3000);
    equal(result.tables.songs.rows, SONGS);
    match(await run("verify", "--lake", "lake"), /sound/);
    match(await run("status", "--lake", "lake"), /doing well/);
    const sql = "FROM songplays JOIN users USING (user_id) SELECT count(*) AS n"; // DuckDB's dialect
    const [{ n }] = JSON.parse(await run("query", "--lake", "lake", "--format", "json", sql));
    equal(n, result.tables.songplays.rows);
    const linked = "SELECT count(songplay_id) AS n FROM events";
    deepStrictEqual(JSON.parse(await run("query", "--lake", "lake", "--format", "json", linked)), [{
      n,
    }]);
    await run("report", "--lake", "lake", "--out", "report.html");
    match(Deno.readTextFileSync(join(cwd, "report.html")), /<svg/);
    match(await run("ddl", "--lake", "lake"), /CREATE EXTERNAL TABLE/);
  } finally {
    for (const folder of [cwd, cache]) Deno.removeSync(folder, { recursive: true });
  }
}
