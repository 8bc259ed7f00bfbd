/** The benchmark case that compares `query` with plain DuckDB reading the tables' folders. */
import { join } from "node:path";
import { SparkifyError } from "../../../lib/support/errors.ts";
import { toolPath } from "../../setup/install.ts";
import type { Bench, Case, ResultRow } from "./bench.ts";
import { measure } from "./contenders.ts";

/** Each returns whole numbers and text, so that answers can be compared exactly. */
const STATEMENTS = {
  "scan": "SELECT played_artist, count(*) AS plays, count(DISTINCT user_id) AS users " +
    "FROM songplays GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10",
  "join": "SELECT name, gender, count(*) AS plays FROM songplays JOIN users USING (user_id) " +
    "JOIN artists USING (artist_id) GROUP BY 1, 2 ORDER BY 3 DESC, 1, 2 LIMIT 10",
  "join with `songs`": "SELECT title, count(*) AS plays FROM songplays JOIN songs " +
    "USING (song_id) GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10",
  "one month": "SELECT level, count(*) AS plays FROM songplays " +
    "WHERE year = 2018 AND month = 11 GROUP BY 1 ORDER BY 1",
};

const IN_DENO = `
import { DuckDBInstance } from "@duckdb/node-api";
const connection = await (await DuckDBInstance.create()).connect();
const rows = (await connection.runAndReadAll(Deno.args[0])).getRowsJS();
console.log(JSON.stringify(rows, (_, value) => typeof value === "bigint" ? Number(value) : value));`;
const IN_PYTHON = `
import duckdb, json, sys
duckdb.sql("SET enable_progress_bar = false")
print(json.dumps(duckdb.sql(sys.argv[1]).fetchall()))`;

function commands(bench: Bench, lake: string, sql: string): Record<string, string[]> {
  const alone = sql.replace(
    /(?<=(?:FROM|JOIN) )\w+/g,
    (table) => `'${join(lake, table).replaceAll("'", "''")}/**/*.parquet'`,
  );
  // A file, as Deno caches what it compiles from one, like the project's own.
  const script = join(bench.settings.scratch, "duckdb_alone.js");
  Deno.writeTextFileSync(script, IN_DENO);
  const config = join(bench.settings.checkout, "deno.json");
  return {
    "DuckDB in Deno": [Deno.execPath(), "run", "-A", "--config", config, script, alone],
    "DuckDB in Python": [toolPath("python"), "-c", IN_PYTHON, alone],
    "`query`": bench.task("query", "--lake", lake, "--format", "json", sql),
  };
}

export const SQL_CASE: Case = {
  title: "SQL on the standard load's lake",
  repeat: 5,
  async rows(bench) {
    const { lake } = await bench.reference();
    const rows: ResultRow[] = [];
    for (const [name, sql] of Object.entries(STATEMENTS)) {
      const answers = new Set<string>();
      for (const [who, command] of Object.entries(commands(bench, lake, sql))) {
        await bench.once(`warm SQL in ${who}`, () => measure(command));
        const run = await measure(command);
        answers.add(JSON.stringify(JSON.parse(run.output).map(Object.values)));
        const label = `${name}: ${who}`;
        if (who !== "`query`") rows.push({ label, run });
        else {
          rows.push({ label, run, over: `${name}: DuckDB in Deno` });
          rows.push({ label: `${name}: the same run`, run, over: `${name}: DuckDB in Python` });
        }
      }
      if (answers.size > 1) {
        throw new SparkifyError(`The answers differ.\n${[...answers].join("\n")}`);
      }
    }
    return rows;
  },
};
