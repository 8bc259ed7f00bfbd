/**
 * Test helpers that read input held in memory, and return the rows, rejects and counts as plain
 * data.
 */
import { equal } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { judgeFile } from "../ingest/file_verdict.ts";
import { noticesOf } from "../ingest/findings.ts";
import { readSplits } from "../ingest/read_splits.ts";
import { mappingFor, parseMapping } from "../mapping/field_mapping.ts";
import { LOG_INPUT } from "../mapping/input_schema.ts";
import { isValid, textAt } from "../support/columns/batch.ts";
import { ndjson, tempFolder } from "./fixtures.ts";

export const bytesOf = (content) => Buffer.from(Array.isArray(content) ? ndjson(content) : content);

/** A store of these files that can only be read. An `Error` is thrown in place of a file. */
export function storeOf(files, modified = Date.UTC(2030, 0, 1)) {
  const contents = new Map(
    Object.entries(files).map((
      [key, content],
    ) => [key, content instanceof Error ? content : bytesOf(content)]),
  );
  return {
    local: true,
    concurrency: 1,
    entries: [...contents].map(([key, { length = 1 }]) => ({ key, size: length, modified })),
    locate: (key) => key,
    read({ key }, start, end) {
      const content = contents.get(key);
      if (content instanceof Error) return Promise.reject(content);
      return Promise.resolve(content.subarray(start, end));
    },
  };
}

export function rowsOf({ rows, columns }) {
  function cell(column, row) {
    const value = column.values[row];
    if (!isValid(column, row)) return null;
    if (column.dictionary) return textAt(column.dictionary, value);
    return typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;
  }
  return Array.from(
    { length: rows },
    (_, row) => Object.fromEntries(columns.map((column) => [column.name, cell(column, row)])),
  );
}

/** A sink that keeps what it is given. */
export function collector() {
  const rows = [];
  const rejects = [];
  return {
    rows,
    rejects,
    spool: { next: (suffix) => `${tempFolder()}/spooled${suffix}` },
    onRows: (batch) => rowsOf(batch).forEach((row) => rows.push(row)),
    onReject: (reject, splitIndex) => rejects.push({ ...reject, splitIndex }),
  };
}

/**
 * Reads one file, named `f`, in byte ranges if there are `cuts`. The other options are `schema`,
 * `modified`, `growing`, and a field `mapping` or its flags. If the file fails or is misaligned, it
 * returns just that verdict.
 */
export async function read(
  content,
  { schema = LOG_INPUT, cuts, modified, growing, mapping: parsed, ...flags } = {},
) {
  const mapping = mappingFor(schema, parsed ?? parseMapping(flags));
  const store = storeOf({ f: content }, modified);
  const [entry] = store.entries;
  const ranges = cuts && [0, ...cuts].map((start, n) => ({ start, end: cuts[n] ?? entry.size }));
  const splits = (ranges ?? [undefined]).map((range) => ({ entry, source: "f", range, growing }));
  const sink = collector();
  const { outcomes, findings } = await readSplits(schema, mapping, store, splits, sink);
  const { counts, linesBefore, ...verdict } = judgeFile(schema, mapping, "f", outcomes);
  if (!counts) return verdict;
  const { records, other, otherEvents = 0 } = counts;
  equal(records, sink.rows.length - otherEvents + other + sink.rejects.length);
  equal(sink.rows.findIndex((row, n) => row.position <= sink.rows[n - 1]?.position), -1);
  return {
    ...counts,
    rows: sink.rows.map(({ source: _1, position: _2, extra: _3, read_from: _4, ...row }) => row),
    extras: sink.rows.map(({ extra }) => extra ?? null),
    rejects: sink.rejects.map(({ splitIndex, line, ...reject }) => (
      { ...reject, line: line + linesBefore[splitIndex] }
    )),
    ...{ paths: findings.paths, extraKeys: findings.extraKeys, unfit: findings.unfit },
    notices: noticesOf(schema, mapping, findings),
  };
}

/** `[line, reason, text]` for each reject. */
export const rejectsIn = ({ rejects }) =>
  rejects.map(({ line, reason, text }) => [line, reason, text]);
