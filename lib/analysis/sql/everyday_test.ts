// Everyday SQL gives the answers of Python's DuckDB, which reads the lake's folders by itself.
import { deepStrictEqual, ok } from "node:assert/strict";
import { join } from "node:path";
import { ourRows, pythonAnswers } from "../../testing/answers.ts";
import {
  build,
  CATALOG_1944,
  realDataTest,
  ROOT,
  SAMPLE,
  tempFolder,
} from "../../testing/fixtures.ts";
import { encodeFrame } from "../binary_formats.ts";
import { openLake } from "../open_lake.ts";
import { query } from "../query.ts";

const statementsIn = (path) =>
  Deno.readTextFileSync(join(ROOT, path)).split("\n").filter((line) => /^\w/.test(line));
const EVERYDAY = statementsIn("lib/testing/everyday.sql");

Deno.test("everyday SQL equals DuckDB's, printed and as a frame", async () => {
  const { output } = await build({ input: SAMPLE });
  const [lake, folder] = [await openLake(output), tempFolder()];
  const files = EVERYDAY.map((_, n) => join(folder, `${n}.parquet`));
  for (const [n, sql] of EVERYDAY.entries()) {
    Deno.writeFileSync(files[n], await encodeFrame(await query(lake, sql), "parquet"));
  }
  const answers = await pythonAnswers(output, EVERYDAY, { files });
  ok(EVERYDAY.length >= 70);
  for (const [n, sql] of EVERYDAY.entries()) {
    const { rows } = answers[n];
    ok(rows.length, sql);
    deepStrictEqual({ sql, rows: await ourRows(output, sql) }, { sql, rows });
    deepStrictEqual({ sql, rows: answers[EVERYDAY.length + n].rows }, { sql, rows });
  }
});

realDataTest("SQL that Polars fails or gets wrong equals DuckDB's on the real data", async () => {
  const { output } = await build(CATALOG_1944);
  const statements = statementsIn("../shared/cases/queries.sql");
  const answers = await pythonAnswers(output, statements);
  deepStrictEqual(statements.length, 16);
  for (const [n, sql] of statements.entries()) {
    deepStrictEqual({ sql, rows: await ourRows(output, sql) }, { sql, rows: answers[n].rows });
  }
});
