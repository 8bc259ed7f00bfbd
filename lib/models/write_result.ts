/** Writes the rows that a model gave as files on this machine. */
import { hash } from "node:crypto";
import { join } from "node:path";
import { type Database, literal, quoted } from "../analysis/sql/database.ts";
import { readParquet } from "../analysis/sql/sql_table.ts";
import { dayOf, daysOfDate, isMonth } from "../lake/layout.ts";
import { describeFile, type FileDay, type LakeFile } from "../lake/manifest/manifest.ts";
import { type Model, modelKey } from "../lake/model_record.ts";
import { withCalendarMark } from "../support/parquet/calendar_mark.ts";
import { DAY_MS } from "../tables/expressions.ts";
import { isOnDaysSql, RESULT } from "./model_inputs.ts";

/** A larger result is written as several files, as each is in memory while it is published. */
const FILE_BYTES = "64MB";
const ONE_FILE_ROWS = 500_000;
const ONE_FILE = "USE_TMP_FILE false";

/** A file of a model that is not published yet. */
export interface LocalFile extends LakeFile {
  path: string;
}

/** A model's name, and what is known of its result. */
export interface Shape extends Pick<Model, "columns" | "key"> {
  name: string;
}

async function copy(db: Database, query: string, to: string, option: string): Promise<void> {
  await db.rows(
    `COPY (${query}) TO ${literal(to)} (FORMAT parquet, COMPRESSION snappy, ${option})`,
  );
}

async function describeWritten(db: Database, key: string, path: string): Promise<LocalFile> {
  const [[rows]] = await db.rows<bigint>(`SELECT count(*) FROM ${readParquet([path])}`);
  const written = Deno.readFileSync(path);
  const bytes = withCalendarMark(written);
  if (bytes !== written) Deno.writeFileSync(path, bytes);
  return { ...describeFile(key, bytes, Number(rows)), path };
}

/** Writes all of the result into `folder`, as numbered files. With no rows, it writes one. */
export async function writeWhole(
  db: Database,
  { name, key }: Shape,
  folder: string,
): Promise<LocalFile[]> {
  const [[rows]] = await db.rows<bigint>(`SELECT count(*) FROM ${RESULT}`);
  const query = `FROM ${RESULT} ${key.length ? `ORDER BY ${key.map(quoted)}` : ""}`;
  if (rows <= ONE_FILE_ROWS) await copy(db, query, join(folder, "all.parquet"), ONE_FILE);
  else await copy(db, query, folder, `FILE_SIZE_BYTES '${FILE_BYTES}'`);
  const names = [...Deno.readDirSync(folder)].map(({ name }) => name)
    .sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const files = [];
  for (const [part, own] of names.entries()) {
    files.push(await describeWritten(db, modelKey(name, part), join(folder, own)));
  }
  return files;
}

/** Adds to the result the rows that these files of the model have of days other than `rebuilt`. */
export async function carryOver(
  db: Database,
  byDay: string,
  paths: string[],
  rebuilt: string[],
): Promise<void> {
  if (!paths.length) return;
  await db.rows(
    `INSERT INTO ${RESULT} FROM ${readParquet(paths)} WHERE NOT ${isOnDaysSql(byDay, rebuilt)}`,
  );
}

/** Returns the rows and a hash of each day, by which a model that reads this one sees a change. */
async function describeDays(
  db: Database,
  { columns }: Shape,
  byDay: string,
  rows: string,
): Promise<Record<string, FileDay>> {
  // DuckDB's own `hash` may change with its version, and does not tell all values from null.
  const days = await db.rows(
    `SELECT ${quoted(byDay)}::DATE::VARCHAR, count(*),
      sum(md5_number_lower(${RESULT}::VARCHAR))::VARCHAR ${rows} GROUP BY 1 ORDER BY 1`,
  );
  const declared = JSON.stringify(columns);
  return Object.fromEntries(days.map(([day, rows, total]) => [
    day,
    { rows: Number(rows), hash: hash("sha256", declared + total).slice(0, 16) },
  ]));
}

/** Writes the result's rows of each of these months and days into `folder`, as one file. */
export async function writeDates(
  db: Database,
  shape: Shape,
  byDay: string,
  dates: string[],
  folder: string,
): Promise<LocalFile[]> {
  const { name, key, columns } = shape;
  const time = quoted(byDay);
  // DuckDB's partitioned COPY may give a partition several files, in any order of rows. So each
  // file has a query of its own, which in a sorted table need not read the rows of the others.
  if (dates.length > 1) {
    await db.rows(`CREATE OR REPLACE TEMP TABLE ${RESULT} AS FROM ${RESULT} ORDER BY ${time}`);
  }
  // In a full order, the same rows make the same file on whichever nights they were built.
  const order = [`${time}::DATE`, ...(key.length ? key : columns.map(([own]) => own)).map(quoted)];
  const files = [];
  for (const date of dates) {
    const days = daysOfDate(date);
    const end = dayOf(Date.parse(days.at(-1)!) + DAY_MS);
    const rows = `FROM ${RESULT} WHERE ${time} >= '${days[0]}' AND ${time} < '${end}'`;
    const path = join(folder, `${date}.parquet`);
    await copy(db, `${rows} ORDER BY ${order}`, path, ONE_FILE);
    const file = await describeWritten(db, modelKey(name, date), path);
    if (isMonth(date)) file.days = await describeDays(db, shape, byDay, rows);
    files.push(file);
  }
  return files;
}
