/**
 * Checks the day tables, such as `songplays` and `events`, with the keys of one part in memory.
 *
 * A part is a day, or a span of time within a large day. All day tables split a day at the same
 * times and give a part's files the same name, so a reference from one to another stays within the
 * part. Each row is checked to lie in its part's span. A key that contains the row's time therefore
 * cannot occur in another part too. Any other key needs a further pass over the table.
 *
 * Parts are sized by their plays, so one may have any number of events. Their keys are therefore
 * not held. They are checked to rise, as they do in a table that is sorted by time.
 */
import { tableDataset } from "../../lake/dataset.ts";
import { dateKey, MANIFEST, tableOf } from "../../lake/layout.ts";
import { type LakeFile, rowsIn, tableFiles } from "../../lake/manifest/manifest.ts";
import { count } from "../../support/text.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import { IDS_PER_MS } from "../../tables/plays.ts";
import { isDayTable, type Table, timeColumnOf } from "../../tables/schema.ts";
import { countWhere, type RowBatch } from "./column_values.ts";
import { type DayTotals, describeMiscount } from "./day_counts.ts";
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
  day: string;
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
    const days = this.#days();
    // With one queue for all days, later files are on their way from S3 while a day is checked.
    await using queue = this.inspection.readFiles(days.flatMap((day) => this.#partsOf(day).flat()));
    const nextBytes: NextBytes = async () => (await queue.next()).value![1];
    for (const day of days) await this.#checkDay(day, nextBytes);
  }

  /**
   * Returns the days that have figures or files in the manifest. The one file of an empty table
   * counts as a day of its own, whose name is not a date.
   */
  #days(): string[] {
    const { days, groups } = this.inspection.manifest;
    const daysWithFiles = Object.keys(groups)
      .filter((group) => this.checks.has(tableOf(group)!))
      .map((group) => group.slice(group.indexOf("/") + 1));
    return [...new Set([...Object.keys(days), ...daysWithFiles])].sort();
  }

  #filesOf(table: string, day: string): LakeFile[] | undefined {
    return this.inspection.manifest.groups[`${table}/${day}`];
  }

  /** Returns the files of each part of a day, in order of time. */
  #partsOf(day: string): LakeFile[][] {
    const files = [...this.checks.keys()].flatMap((table) => this.#filesOf(table, day) ?? []);
    const byName = Map.groupBy(files, ({ key }) => key.slice(key.lastIndexOf("/")));
    return [...byName.keys()].sort().map((name) => byName.get(name)!);
  }

  async #checkDay(day: string, nextBytes: NextBytes): Promise<void> {
    const { inspection } = this;
    const faultsBefore = inspection.faults.length;
    const rowCounts = new Map<Table, number>();
    for (const { table } of this.checks.values()) {
      const files = this.#filesOf(table.name, day);
      if (files) rowCounts.set(table, rowsIn(files));
    }
    const totals: DayTotals = {
      firstPlay: Infinity,
      lastPlay: -Infinity,
      lastTime: -Infinity,
      matched: {},
      isComplete: rowCounts.size === this.checks.size,
    };
    for (const files of this.#partsOf(day)) {
      const part = this.#nextPart(day, totals);
      for (const file of files) this.#checkFile(file, await nextBytes(), part);
    }
    // Any other fault of the day would explain a wrong count.
    if (inspection.faults.length > faultsBefore) return;
    const miscount = describeMiscount(inspection.manifest.days[day], rowCounts, totals);
    if (miscount) inspection.report("count", MANIFEST, `for ${day} it has ${miscount}`);
  }

  /** Whether a table's keys are event ids that no other day table needs to look up. */
  #keysMustRise({ name, from, key }: Table): boolean {
    const isTarget = this.checks.values().some(({ table }) => table.references.includes(name));
    return from === "events" && key === "event_id" && !isTarget;
  }

  /** Starts a part, whose span runs from after the last time so far to the end of the day. */
  #nextPart(day: string, totals: DayTotals): Part {
    const keys: Part["keys"] = new Map();
    const targetKeys = new Map(this.whole.keys);
    for (const [name, { table }] of this.checks) {
      const own = this.#keysMustRise(table) ? new RisingKeys() : new KeySet();
      keys.set(name, own);
      if (own instanceof KeySet && this.#filesOf(name, day)) targetKeys.set(name, own);
      else targetKeys.delete(name);
    }
    // The file of an empty table has no date, and so an empty span.
    const midnight = Date.parse(day) || 0;
    const end = midnight === 0 ? 0 : midnight + DAY_MS;
    return { day, start: Math.max(midnight, totals.lastTime + 1), end, keys, targetKeys, totals };
  }

  #checkFile(file: LakeFile, bytes: Uint8Array | undefined, part: Part): void {
    const { inspection } = this;
    const check = this.checks.get(tableOf(file.key)!)!;
    const { table } = check;
    let badKeys = 0;
    const wrongTimes = new Map<string, number>();
    const brokenReferences = new Map<Table, number>();

    const wasRead = check.read(file, bytes, (batch) => {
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
    });
    if (!wasRead) {
      // Every reference to this file's rows would look like a fault.
      part.targetKeys.delete(table.name);
      this.whole.keys.delete(table.name);
      part.totals.isComplete = false;
      return;
    }

    check.reportBadKeys(file, badKeys, this.#keysMustRise(table));
    for (const [column, rows] of wrongTimes) {
      const detail = `${count(rows, "row")} with a ${column} of another day or file`;
      if (rows > 0) inspection.report("key", file.key, detail);
    }
    if (file.rows > 0 && folderOf(file.key) !== folderOf(dateKey(table.name, part.day))) {
      inspection.report("key", file.key, "it is in the folder of another month");
    }
    for (const [target, rows] of brokenReferences) check.reportBrokenReferences(file, target, rows);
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
