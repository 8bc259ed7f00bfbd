/**
 * Checks the day tables, such as `songplays` and `events`, with the keys of one part in memory.
 *
 * A part is a day, or a span of time within a large day. All day tables split a day at the same
 * times and give a part's files the same name, so a reference from one to another stays within the
 * part. Each row is checked to lie in its part's span. A key that contains the row's time therefore
 * cannot occur in another part too. Any other key needs a further pass over the table.
 *
 * A quiet month's file has a part for each day, and each of its rows is checked in its day's part.
 * Such a month has few enough keys to hold those of all its parts at once.
 *
 * Parts are sized by their plays, so one may have any number of events. Their keys are therefore
 * not held. They are checked to rise, as they do in a table that is sorted by time.
 */
import { tableDataset } from "../../lake/dataset.ts";
import { dateKey, daysOfDate, isMonth, MANIFEST, monthOf, tableOf } from "../../lake/layout.ts";
import { type LakeFile, rowsIn, tableFiles } from "../../lake/manifest/manifest.ts";
import { count, sum } from "../../support/text.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import { IDS_PER_MS } from "../../tables/plays.ts";
import { isDayTable, type Table, timeColumnOf } from "../../tables/schema.ts";
import { countWhere, type RowBatch } from "./column_values.ts";
import {
  BESIDE_MONTH,
  type DayTotals,
  describeMiscount,
  describeWrongDay,
  emptyTotals,
} from "./day_counts.ts";
import type { Inspection } from "./inspection.ts";
import { KeySet, RisingKeys } from "./key_set.ts";
import { checkKeysAcross } from "./keys_across.ts";
import { TableCheck } from "./table_check.ts";
import type { WholeTables } from "./whole_tables.ts";

/** The columns that contain a row's time, and how many of their units make a millisecond. */
const UNITS_PER_MS: Record<string, bigint> = {
  start_time: 1n,
  songplay_id: BigInt(IDS_PER_MS),
  event_time: 1n,
  event_id: BigInt(IDS_PER_MS),
};
/** The column that is not null for a play that matches a song. */
const MATCH_COLUMN = "song_id";
/** The column that is not null for an event that is a row of `songplays`. */
const LINK_COLUMN = "songplay_id";

/** The state of the check of one part. */
interface Part {
  /** Its rows must have a time from `start` and before `end`, in milliseconds. */
  start: number;
  end: number;
  /** By day table, the keys that were read in this part. */
  keys: Map<string, KeySet | RisingKeys>;
  /** By table, the keys to check references against. A table that was not all read has none. */
  targetKeys: Map<string, KeySet>;
  /** The totals of the day, to which each part adds. */
  totals: DayTotals;
}

/** Returns the bytes of the next file, or undefined if it is damaged or is not to be read. */
type NextBytes = () => Promise<Uint8Array | undefined>;

/** In a table of plays, `event_time` and `event_id` could only be kept fields, with any values. */
function timeColumnsOf(table: Table): string[] {
  const id = table.from === "events" ? "event_id" : "songplay_id";
  return [timeColumnOf(table), id].filter((column) => column in table.columns);
}

function folderOf(key: string): string {
  return key.slice(0, key.lastIndexOf("/"));
}

function increase<Key>(counts: Map<Key, number>, key: Key, amount: number): void {
  counts.set(key, (counts.get(key) ?? 0) + amount);
}

/** Returns how many values of a time column lie outside a part, and adds the rest to its totals. */
function checkTimes(table: Table, column: string, batch: RowBatch, part: Part): number {
  const { start, end, totals } = part;
  const values = batch.columns[column];
  const unitsPerMs = UNITS_PER_MS[column];
  const low = BigInt(start) * unitsPerMs;
  const high = BigInt(end) * unitsPerMs;
  let min = high;
  let max = low;
  let outside = 0;
  for (const value of values as bigint[]) {
    if (value < low || value >= high) {
      outside++;
      continue;
    }
    if (value < min) min = value;
    if (value > max) max = value;
  }
  if (outside < values.length) {
    totals.lastTime = Math.max(totals.lastTime, Number(max / unitsPerMs));
    if (table.from === "plays") {
      totals.firstPlay = Math.min(totals.firstPlay, Number(min / unitsPerMs));
      totals.lastPlay = Math.max(totals.lastPlay, Number(max / unitsPerMs));
    }
  }
  // A batch leaves out nulls, and a row with no time belongs to no day.
  return outside + (column === table.key ? 0 : batch.rows - values.length);
}

class DaysCheck {
  /** The check of each day table by its name, each after those that it refers to. */
  readonly checks = new Map<string, TableCheck>();

  constructor(
    private inspection: Inspection,
    tables: Record<string, Table>,
    private whole: WholeTables,
  ) {
    for (const table of Object.values(tables).filter(isDayTable)) {
      const columns = timeColumnsOf(table);
      if (table.hasAllMatchedPlays) columns.push(MATCH_COLUMN);
      this.checks.set(table.name, new TableCheck(inspection, table, tables, columns));
    }
  }

  async run(): Promise<void> {
    const dates = this.#dates();
    // With one queue for all dates, later files are on their way from S3 while one is checked.
    await using queue = this.inspection.readFiles(
      dates.flatMap((date) => this.#filesByName(date).flat()),
    );
    const nextBytes: NextBytes = async () => (await queue.next()).value![1];
    for (const date of dates) await this.#checkDate(date, nextBytes);
  }

  /**
   * Returns the months and days that have files or figures in the manifest. The one file of an
   * empty table counts as a month of its own, which has no days.
   */
  #dates(): string[] {
    const { days, groups } = this.inspection.manifest;
    const stored = Object.keys(groups)
      .filter((group) => this.checks.has(tableOf(group)!))
      .map((group) => group.slice(group.indexOf("/") + 1));
    const others = Object.keys(days).filter((day) => !this.#hasGroup(monthOf(day)));
    return [...new Set([...stored, ...others])].sort();
  }

  #filesOf(table: string, date: string): LakeFile[] | undefined {
    return this.inspection.manifest.groups[`${table}/${date}`];
  }

  #hasGroup(date: string): boolean {
    return this.checks.keys().some((table) => this.#filesOf(table, date));
  }

  /** Returns a date's files of all tables, with those of one name together, in order of time. */
  #filesByName(date: string): LakeFile[][] {
    const files = [...this.checks.keys()].flatMap((table) => this.#filesOf(table, date) ?? []);
    const byName = Map.groupBy(files, ({ key }) => key.slice(key.lastIndexOf("/")));
    return [...byName.keys()].sort().map((name) => byName.get(name)!);
  }

  /** By table, the rows that the manifest lists for a day in the files of `date`. */
  #rowCounts(date: string, day: string): Map<Table, number> {
    const rowCounts = new Map<Table, number>();
    for (const { table } of this.checks.values()) {
      const files = this.#filesOf(table.name, date);
      if (!files) continue;
      const rows = isMonth(date)
        ? files.map(({ days }) => days?.[day]?.rows ?? 0)
        : [rowsIn(files)];
      rowCounts.set(table, sum(rows));
    }
    return rowCounts;
  }

  async #checkDate(date: string, nextBytes: NextBytes): Promise<void> {
    const { inspection } = this;
    const faultsBefore = inspection.faults.length;
    const isComplete = this.checks.keys().every((table) => this.#filesOf(table, date));
    const isBesideMonth = !isMonth(date) && this.#hasGroup(monthOf(date));
    const totals = new Map(daysOfDate(date).map((day) => [day, emptyTotals(isComplete)]));
    for (const files of this.#filesByName(date)) {
      const parts = this.#nextParts(date, totals);
      for (const file of files) {
        this.#checkFile(file, await nextBytes(), date, parts);
        if (isBesideMonth) inspection.report("key", file.key, BESIDE_MONTH);
      }
    }
    // Any other fault of these files would explain a wrong count.
    if (inspection.faults.length > faultsBefore) return;
    for (const [day, own] of totals) {
      const stats = inspection.manifest.days[day];
      const miscount = describeMiscount(stats, this.#rowCounts(date, day), own);
      if (miscount) inspection.report("count", MANIFEST, `for ${day} it has ${miscount}`);
    }
  }

  /** Whether a table's keys are event ids that no other day table needs to look up. */
  #keysMustRise({ name, from, key }: Table): boolean {
    const isTarget = this.checks.values().some(({ table }) => table.references.includes(name));
    return from === "events" && key === "event_id" && !isTarget;
  }

  /** Starts a part of each day, whose span runs from after its last time so far to its end. */
  #nextParts(date: string, days: Map<string, DayTotals>): Map<string, Part> {
    // Keys that must rise do so through the whole of a month's file.
    const rising = new Map<string, RisingKeys>();
    return new Map(
      days.entries().map(([day, totals]) => {
        const keys: Part["keys"] = new Map();
        const targetKeys = new Map(this.whole.keys);
        for (const [name, { table }] of this.checks) {
          const own = this.#keysMustRise(table)
            ? rising.getOrInsert(name, new RisingKeys())
            : new KeySet();
          keys.set(name, own);
          if (own instanceof KeySet && this.#filesOf(name, date)) targetKeys.set(name, own);
          else targetKeys.delete(name);
        }
        const midnight = Date.parse(day);
        const start = Math.max(midnight, totals.lastTime + 1);
        return [day, { start, end: midnight + DAY_MS, keys, targetKeys, totals }];
      }),
    );
  }

  #checkFile(
    file: LakeFile,
    bytes: Uint8Array | undefined,
    date: string,
    parts: Map<string, Part>,
  ): void {
    const { inspection } = this;
    const check = this.checks.get(tableOf(file.key)!)!;
    const { table } = check;
    const byDay = isMonth(date) ? timeColumnOf(table) : undefined;
    let badKeys = 0;
    const rowsByDay = new Map<string, number>();
    const wrongTimes = new Map<string, number>();
    const brokenReferences = new Map<Table, number>();

    const checkBatch = (batch: RowBatch): void => {
      const day = batch.day ?? date;
      const part = parts.get(day);
      if (!part) return increase(wrongTimes, timeColumnOf(table), batch.rows);
      increase(rowsByDay, day, batch.rows);
      badKeys += check.addKeys(batch, part.keys.get(table.name)!);
      for (const column of timeColumnsOf(table)) {
        increase(wrongTimes, column, checkTimes(table, column, batch, part));
      }
      for (const target of check.targets) {
        const keys = part.targetKeys.get(target.name);
        if (!keys) continue;
        const broken = countWhere(batch.columns[target.key], (value) => !keys.has(value));
        increase(brokenReferences, target, broken);
      }
      if (table.hasAllMatchedPlays) {
        const { matched } = part.totals;
        matched[table.name] = (matched[table.name] ?? 0) + batch.columns[MATCH_COLUMN].length;
      }
      if (table.name === "events") {
        part.totals.linked = (part.totals.linked ?? 0) + batch.columns[LINK_COLUMN].length;
      }
      this.#keepWantedKeys(table, batch);
    };
    if (!check.read(file, bytes, checkBatch, byDay)) {
      // Every reference to this file's rows would look like a fault.
      this.whole.keys.delete(table.name);
      for (const { targetKeys, totals } of parts.values()) {
        targetKeys.delete(table.name);
        totals.isComplete = false;
      }
      return;
    }

    const faultsBefore = inspection.faults.length;
    check.reportBadKeys(file, badKeys, this.#keysMustRise(table));
    for (const [column, rows] of wrongTimes) {
      const detail = `${count(rows, "row")} with a ${column} of another day or file`;
      if (rows > 0) inspection.report("key", file.key, detail);
    }
    if (file.rows > 0 && folderOf(file.key) !== folderOf(dateKey(table.name, date))) {
      inspection.report("key", file.key, "it is in the folder of another month");
    }
    for (const [target, rows] of brokenReferences) check.reportBrokenReferences(file, target, rows);
    if (!byDay || inspection.faults.length > faultsBefore) return;
    const wrongDay = describeWrongDay(file, rowsByDay);
    if (wrongDay) inspection.report("count", file.key, wrongDay);
  }

  /** Keeps those of a batch's keys that whole tables refer to. */
  #keepWantedKeys(table: Table, batch: RowBatch): void {
    const wanted = this.whole.wantedKeys.get(table.name);
    const found = this.whole.keys.get(table.name);
    if (!wanted || !found) return;
    for (const key of batch.columns[table.key]) {
      if (wanted.has(key)) found.add(key);
    }
  }
}

/** Checks the keys, times and references of all day tables, and the manifest's daily figures. */
export async function checkDays(
  inspection: Inspection,
  tables: Record<string, Table>,
  whole: WholeTables,
): Promise<void> {
  const days = new DaysCheck(inspection, tables, whole);
  await days.run();
  for (const check of days.checks.values()) {
    if (timeColumnsOf(check.table).includes(check.table.key)) continue;
    const faulty = new Set(inspection.faults.map(({ file }) => file));
    const files = tableFiles(inspection.manifest, check.table.name)
      .filter(({ key }) => inspection.shouldRead(key) && !faulty.has(key));
    // Each file has been checked by itself.
    if (files.length < 2) continue;
    await checkKeysAcross(inspection, tableDataset(check.table, files), check.keysOf.bind(check));
  }
}
