/** Reads input that is held in memory, and gives all that came of it as plain data. */
import { equal } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { isValid, textAt } from "../columns/batch.ts";
import { judgeFile } from "../ingest/file_verdict.ts";
import { noticesOf } from "../ingest/findings.ts";
import { readSplits } from "../ingest/read_splits.ts";
import { mappingFor, parseMapping } from "../input/field_mapping.ts";
import { LOG_INPUT } from "../input/input_schema.ts";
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
  const [rows, rejects] = [[], []];
  return {
    rows,
    rejects,
    spool: { next: (suffix) => `${tempFolder()}/spooled${suffix}` },
    onRows: (batch) => rowsOf(batch).forEach((row) => rows.push(row)),
    onReject: (reject, piece) => rejects.push({ ...reject, piece }),
  };
}

/**
 * Reads one file, named `f`, in ranges if there are `cuts`. The other options are `modified`,
 * `growing`, and the flags of a dialect. Gives a verdict that is no tally as it is.
 */
export async function read(content, { kind = LOG_INPUT, cuts, modified, growing, ...flags } = {}) {
  const dialect = mappingFor(kind, parseMapping(flags));
  const store = storeOf({ f: content }, modified);
  const [entry] = store.entries;
  const ranges = cuts && [0, ...cuts].map((start, n) => ({ start, end: cuts[n] ?? entry.size }));
  const pieces = (ranges ?? [undefined]).map((range) => ({ entry, source: "f", range, growing }));
  const sink = collector();
  const { outcomes, findings } = await readSplits(kind, dialect, store, pieces, sink);
  const { counts, linesBefore, ...verdict } = judgeFile(kind, dialect, "f", outcomes);
  if (!counts) return verdict;
  equal(counts.records, sink.rows.length + counts.other + sink.rejects.length);
  equal(sink.rows.findIndex((row, n) => row.position <= sink.rows[n - 1]?.position), -1);
  return {
    ...counts,
    rows: sink.rows.map(({ source: _, position: __, ...row }) => row),
    rejects: sink.rejects.map(({ piece, line, ...reject }) => (
      { ...reject, line: line + linesBefore[piece] }
    )),
    ...{ paths: findings.paths, extraKeys: findings.extraKeys },
    notices: noticesOf(kind, dialect, findings),
  };
}

/** `[line, reason, text]` for each reject. */
export const rejectsIn = ({ rejects }) =>
  rejects.map(({ line, reason, text }) => [line, reason, text]);
