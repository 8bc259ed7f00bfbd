/**
 * The task that takes input into the state: it decodes some input splits, and writes their rows as
 * one state file for each UTC day, for each month whose days have few rows, or for the catalog.
 */
import { dayOf, GROUPS, monthOf } from "../lake/layout.ts";
import { INPUT_SCHEMAS, type InputName } from "../lake/manifest/sources.ts";
import type { Reject } from "../lake/record_counts.ts";
import { songHashColumn, TITLE_AND_ARTIST } from "../lake/state/song_hash.ts";
import { stageStateBytes, stateMapping } from "../lake/state/state_files.ts";
import type { TaskContext } from "../lake/writing/context.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import { EXTRA_COLUMN } from "../mapping/input_schema.ts";
import { type Batch, columnOf, textAt, wordsOf } from "../support/columns/batch.ts";
import { mapConcurrent } from "../support/concurrency.ts";
import { writeBatch } from "../support/parquet/batch_writer.ts";
import type { Entry } from "../support/storage/store.ts";
import { sum } from "../support/text.ts";
import { DAY_MS } from "../tables/expressions.ts";
import { PaddedBytes } from "./decode/padded_bytes.ts";
import {
  type ErasedCounts,
  erasedEventTests,
  type ErasedRowTest,
  formerIdFields,
} from "./erasure/erased_events.ts";
import type { Findings } from "./findings.ts";
import type { InputSplit, SplitOutcome } from "./input_split.ts";
import { PathFinder } from "./key_paths.ts";
import { readSplits } from "./read_splits.ts";
import { RejectLog } from "./reject_files.ts";

export interface SplitRead {
  outcome: SplitOutcome;
  /** The days that its events fall on. One may be there twice. */
  days?: string[];
  /** Its events of erased users, which were dropped. */
  erased?: ErasedCounts;
  rejects?: { files: StagedFile[]; first: Omit<Reject, "text">[] };
}

type Notes = Omit<SplitRead, "outcome">;

export interface ReadResult {
  splits: SplitRead[];
  /** The state, by group. It has no row of a split that failed. */
  groups: Record<string, StagedFile[]>;
  findings: Findings;
}

/** Rows that follow each other, and have the same source and day. */
interface RowRange {
  start: number;
  end: number;
  day: number;
}

/** `times` has each 64-bit timestamp as two 32-bit words, the low one first. */
function rangesByDay(times: Int32Array, sources: Int32Array, rows: number): RowRange[] {
  const ranges: RowRange[] = [];
  for (let start = 0, end = 0; start < rows; start = end) {
    const day = Math.floor((times[2 * start + 1] * 2 ** 32 + (times[2 * start] >>> 0)) / DAY_MS);
    for (; end < rows && sources[end] === sources[start]; end++) {
      const since = times[2 * end + 1] * 2 ** 32 + (times[2 * end] >>> 0) - day * DAY_MS;
      if (since < 0 || since >= DAY_MS) break;
    }
    ranges.push({ start, end, day });
  }
  return ranges;
}

function rowNumbersOf(ranges: RowRange[]): Int32Array {
  const rows = new Int32Array(sum(ranges.map(({ start, end }) => end - start)));
  let at = 0;
  for (const { start, end } of ranges) for (let row = start; row < end; row++) rows[at++] = row;
  return rows;
}

/** Returns the row numbers of each day, and notes each split's days and its erased events. */
function rowsByDay(
  batch: Batch,
  notesOf: (source: string) => Notes,
  erased?: ErasedRowTest,
): [day: string, Int32Array][] {
  const { values, dictionary } = columnOf(batch, "source");
  const sources = values as Int32Array;
  const known = new Map<number, Notes>();
  const notesAt = (row: number): Notes =>
    known.getOrInsertComputed(sources[row], (code) => notesOf(textAt(dictionary!, code)));
  const ranges = rangesByDay(wordsOf(columnOf(batch, "ts")), sources, batch.rows);
  return [...Map.groupBy(ranges, ({ day }) => day)].flatMap(([number, ranges]) => {
    const day = dayOf(number * DAY_MS);
    let rows = rowNumbersOf(ranges);
    if (erased) {
      rows = rows.filter((row) => {
        const kind = erased(row);
        if (kind) (notesAt(row).erased ??= { plays: 0, others: 0 })[kind]++;
        return !kind;
      });
    }
    const firsts = erased ? rows : ranges.map(({ start }) => start);
    for (const notes of new Set([...firsts].map(notesAt))) (notes.days ??= []).push(day);
    return rows.length ? [[day, rows] as [string, Int32Array]] : [];
  });
}

/** A file costs about as much to write and to read as this many rows. */
const MIN_ROWS_PER_DAY = 1000;

/** The rows of a batch that go into one file. With no `rows`, it has all. */
interface FileRows {
  group: string;
  rows?: Int32Array;
  rowsByDay?: [day: string, Int32Array][];
  days?: StagedFile["days"];
}

/** Gives each day a file, unless the days of its month have so few rows that they share one. */
function inFiles(days: [day: string, Int32Array][]): FileRows[] {
  return [...Map.groupBy(days, ([day]) => monthOf(day))].flatMap(([month, own]): FileRows[] => {
    const total = sum(own.map(([, rows]) => rows.length));
    if (own.length === 1 || total >= own.length * MIN_ROWS_PER_DAY) {
      return own.map(([day, rows]) => ({
        group: GROUPS.logs(day),
        rows,
        rowsByDay: [[day, rows]],
      }));
    }
    const counts = own.map(([day, rows]) => [day, { rows: rows.length }]);
    const rows = Int32Array.from(own.flatMap(([, rows]) => [...rows]));
    return [{ group: GROUPS.logs(month), rows, rowsByDay: own, days: Object.fromEntries(counts) }];
  });
}

/** The `extra` column of a batch, with its texts in the form that they are scanned in. */
function extraOf(
  batch: Batch,
): { codes: Int32Array; offsets: Int32Array; text: PaddedBytes } | undefined {
  const extra = batch.columns.find(({ name }) => name === EXTRA_COLUMN);
  if (!extra) return undefined;
  const { offsets, bytes } = extra.dictionary!;
  return { codes: extra.values as Int32Array, offsets, text: PaddedBytes.of(bytes) };
}

/** Gives `finder` the `extra` of each row of a file, and returns how many bytes those have. */
function scanExtra(
  { codes, offsets, text }: NonNullable<ReturnType<typeof extraOf>>,
  { rowsByDay }: FileRows,
  finder: PathFinder,
): number {
  let bytes = 0;
  for (const [day, rows] of rowsByDay ?? [[undefined, codes.keys()] as const]) {
    for (const row of rows) {
      const [start, end] = [offsets[codes[row]], offsets[codes[row] + 1]];
      if (end > start) finder.add(text, start, end, day);
      bytes += end - start;
    }
  }
  return bytes;
}

/** The task that decodes input splits, and stages their rows as state and their rejects as files. */
export async function readIntoState(
  context: TaskContext,
  task: { input: InputName; root: string; splits: InputSplit[] },
): Promise<ReadResult> {
  const { job, spool, signal, onBytes } = context;
  const { splits } = task;
  const schema = INPUT_SCHEMAS[task.input];
  const unstored = schema.only ? formerIdFields(job) : [];
  const stored = stateMapping(schema, job.options);
  const mapping = { ...stored, keptFields: [...stored.keptFields, ...unstored] };
  const erasedIn = schema.only && erasedEventTests(job);
  const numbers = new Map(splits.map(({ source }, n) => [source, n]));
  const notes: Notes[] = splits.map(() => ({}));
  const groups: ReadResult["groups"] = {};
  const rejects = new RejectLog(context, !!erasedIn);

  async function onRows(batch: Batch): Promise<void> {
    if (!batch.rows) return;
    const columns = batch.columns.filter(({ name }) =>
      !unstored.some(({ column }) => column === name)
    );
    columns.push(songHashColumn(batch, schema.only ? TITLE_AND_ARTIST : ["title", "artist_name"]));
    const parts = schema.only
      ? inFiles(rowsByDay(batch, (source) => notes[numbers.get(source)!], erasedIn?.(batch)))
      : [{ group: GROUPS.catalog }];
    const extra = extraOf(batch);
    await mapConcurrent(parts, context.lake.concurrency, async (part: FileRows) => {
      const { group, rows, days } = part;
      const finder = extra && new PathFinder(schema, job.options);
      const extraBytes = finder ? scanExtra(extra, part, finder) : 0;
      const bytes = writeBatch({ ...batch, columns }, rows);
      const file = await stageStateBytes(
        context,
        group,
        bytes,
        rows?.length ?? batch.rows,
        extraBytes,
      );
      (groups[group] ??= []).push({
        ...file,
        ...days && { days },
        ...finder && { unreadPaths: finder.paths() },
      });
    });
  }
  const onReject = (reject: Reject, split: number): void => rejects.add(reject, split);
  const sink = { spool, signal, onBytes, onRows, onReject };
  const store = await context.openInput(task.root);
  const { outcomes, findings } = await readSplits(schema, mapping, store, splits, sink);

  const succeeded = splits.filter((_, n) => !outcomes[n].failure);
  if (succeeded.length < splits.length && Object.keys(groups).length) {
    // The rows of a file that failed half-way are among the others', so those are read again.
    const again = await readIntoState({ ...context, onBytes() {} }, { ...task, splits: succeeded });
    const rest = again.splits.values();
    const all = outcomes.map((outcome) => outcome.failure ? { outcome } : rest.next().value!);
    return { ...again, splits: all };
  }
  for (const [n, staged] of await rejects.stage()) notes[n].rejects = staged;
  return { splits: outcomes.map((outcome, n) => ({ outcome, ...notes[n] })), groups, findings };
}

/** The task that looks again at files that changed after they were listed. A deleted one is null. */
export async function statAgain(
  context: TaskContext,
  { root, keys }: { root: string; keys: string[] },
): Promise<(Entry | null)[]> {
  const store = await context.openInput(root);
  return mapConcurrent(keys, store.concurrency, async (key) => await store.stat(key) ?? null);
}
