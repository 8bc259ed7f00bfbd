/** Answers to queries as `{ names, rows }`: ours, and those of Python's DuckDB and pyarrow. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { queryToColumns } from "../analysis/run_query.ts";
import { formatResult } from "../analysis/text_formats.ts";
import { readLake } from "../lake/reading.ts";
import { openStore } from "../support/storage/location.ts";
import { python } from "./services.ts";

/** Sums of floats depend on their order in the last digits. */
const rounded = (answer) =>
  JSON.parse(
    JSON.stringify(answer),
    (_, value) =>
      typeof value === "number" && value % 1
        ? Number((value * (1 + 1e-13)).toPrecision(10))
        : value,
  );

/** What `query` prints. */
export async function printed(lake, text, format, { s3, ...options } = {}) {
  const columns = await readLake(
    await openStore(lake, s3),
    (reader) => queryToColumns({ reader, spool: reader.spool }, text, options),
  );
  return Buffer.concat([...formatResult(columns, format)]).toString();
}

export async function ourAnswer(lake, text, options) {
  const records = rounded(JSON.parse(await printed(lake, text, "json", options)));
  return { names: Object.keys(records[0] ?? {}), rows: records.map(Object.values) };
}

export const ourRows = async (...args) => (await ourAnswer(...args)).rows;

/** The contents of `files` follow the answers to the statements. */
export async function pythonAnswers(lake, statements, { files = [] } = {}) {
  const args = [lake, JSON.stringify(statements), JSON.stringify(files)];
  return rounded(await python([join(import.meta.dirname, "answers.py")], args));
}
