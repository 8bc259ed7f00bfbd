/** Parquet files for tests, written by pyarrow and DuckDB, which share no code with our reader. */
import { join } from "node:path";
import { tempFolder } from "./fixtures.ts";
import { python } from "./services.ts";

const PRELUDE = `
import datetime, decimal, json, os, sys, duckdb, pyarrow as pa, pyarrow.parquet as pq
os.chdir(sys.argv[1]); given = json.load(open("given"))
duckdb.sql("set enable_progress_bar = false") # On a busy machine, it would spoil the output.
def write(name, table, **options): pq.write_table(pa.table(table), name, **options)
`;

/**
 * Runs a Python script, and returns the files that it wrote, by name. The script finds its argument
 * in `given`, and can call `write(name, table, **options)`.
 */
export async function parquetFiles(script, given = null) {
  const folder = tempFolder();
  Deno.writeTextFileSync(join(folder, "given"), JSON.stringify(given));
  await python(["-c", `${PRELUDE}${script}\nprint(0)`], [folder]);
  const names = [...Deno.readDirSync(folder)].map(({ name }) => name);
  return Object.fromEntries(
    names.filter((name) => name !== "given")
      .map((name) => [name, Deno.readFileSync(join(folder, name))]),
  );
}

/** These records as a Parquet file, with pyarrow's options. */
export async function parquetOf(records, options = {}) {
  const script = `write("file", pa.Table.from_pylist(given[0]), **given[1])`;
  return (await parquetFiles(script, [records, options])).file;
}
