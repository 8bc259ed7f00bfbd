/**
 * Checks the tables that come from plays, with one stretch of time in memory: a day, or a part of a
 * large one. All tables cut a day at the same times, and name the parts alike. Each file's rows are
 * shown to be of its stretch, so a key that has the time in it cannot be in another file too.
 */
import { count } from "../base/text.ts";
import { dayKey, MANIFEST, tableOf } from "../lake/layout.ts";
import { type LakeFile, rowsIn, tableFiles } from "../lake/manifest.ts";
import { DAY_MS } from "../tables/expressions.ts";
import { IDS_PER_MS } from "../tables/plays.ts";
import type { Table } from "../tables/schema.ts";
import { miscount, type Tally } from "./day_counts.ts";
import type { Columns } from "./decode.ts";
import type { Inspection } from "./inspection.ts";
import { KeySet } from "./key_set.ts";
import { checkKeysAcross } from "./keys_across.ts";
import type { Values } from "./pages.ts";
import { rowsWhere, TableCheck } from "./table_check.ts";
import type { WholeTables } from "./whole_tables.ts";

/** The columns of plays that have the time in them, each with its steps in a millisecond. */
const TIMED: Record<string, bigint> = { start_time: 1n, songplay_id: BigInt(IDS_PER_MS) };
const MATCH = "song_id";

/** The least and the greatest of 64-bit values that are there. */
function extremes({ data, count, uses }: Values): bigint[] {
  // A BigInt for each row would cost more than decoding it.
  const isBelow = (a: number, b: number): boolean =>
    (data.getInt32(a * 8 + 4, true) - data.getInt32(b * 8 + 4, true) ||
      data.getUint32(a * 8, true) - data.getUint32(b * 8, true)) < 0;
  let least = -1, most = -1;
  for (let n = 0; n < count; n++) {
    if (uses && !uses[n]) continue;
    if (least < 0) least = most = n;
    else if (isBelow(most, n)) most = n;
    else if (isBelow(n, least)) least = n;
  }
  return least < 0 ? [] : [least, most].map((n) => data.getBigInt64(n * 8, true));
}

/** Checks that a file's rows are from `from` until the day's end, and adds them to `times`. */
function checkTimes(
  inspection: Inspection,
  { key }: LakeFile,
  columns: Columns,
  [from, end]: [number, number],
  times: Tally["times"],
): void {
  for (const [name, steps] of Object.entries(TIMED)) {
    const [low, high] = [BigInt(from) * steps, BigInt(end) * steps];
    const isOutside = (value: bigint): boolean => value < low || value >= high;
    const ends = columns[name]?.flatMap(extremes) ?? [];
    for (const value of ends.filter((value) => !isOutside(value))) {
      times[0] = Math.min(times[0], Number(value / steps));
      times[1] = Math.max(times[1], Number(value / steps));
    }
    if (!ends.some(isOutside)) continue;
    const rows = rowsWhere(
      columns[name],
      ({ data }, n) => isOutside(data.getBigInt64(n * 8, true)),
    );
    inspection.fault("key", key, `${count(rows, "row")} with a ${name} of another day or file`);
  }
}

function folderOf(key: string): string {
  return key.slice(0, key.lastIndexOf("/"));
}

export class Days {
  /** By table, in the order of references. `keys` are those of the stretch at hand. */
  readonly tables = new Map<string, { check: TableCheck; keys: KeySet }>();

  constructor(
    private inspection: Inspection,
    all: Record<string, Table>,
    private whole: Pick<WholeTables, "keys" | "sought">,
  ) {
    for (const table of Object.values(all).filter(({ from }) => from === "plays")) {
      const more = [...Object.keys(TIMED), ...table.hasAllMatchedPlays ? [MATCH] : []]
        .filter((column) => column in table.columns);
      const check = new TableCheck(inspection, table, all, more);
      this.tables.set(table.name, { check, keys: new KeySet() });
    }
  }

  /** The days of the manifest and of the groups. The file of an empty table has one to itself. */
  all(): string[] {
    const { days, groups } = this.inspection.manifest;
    const grouped = Object.keys(groups).filter((group) => this.tables.has(tableOf(group)!))
      .map((group) => group.slice(group.indexOf("/") + 1));
    return [...new Set([...Object.keys(days), ...grouped])].sort();
  }

  filesOf(table: string, day: string): LakeFile[] | undefined {
    return this.inspection.manifest.groups[`${table}/${day}`];
  }

  /** A day's files by stretch, in the order of time. */
  stretchesOf(day: string): LakeFile[][] {
    const files = [...this.tables.keys()].flatMap((table) => this.filesOf(table, day) ?? []);
    const byName = Map.groupBy(files, ({ key }) => key.slice(key.lastIndexOf("/")));
    return [...byName.keys()].sort().map((name) => byName.get(name)!);
  }

  async check(days: string[]): Promise<void> {
    const files = days.flatMap((day) => this.stretchesOf(day).flat());
    await using contents = this.inspection.contents(files);
    for (const day of days) {
      await this.#checkDay(day, async () => (await contents.next()).value![1]);
    }
  }

  /** `next` gives the bytes of the day's files in turn. */
  async #checkDay(day: string, next: () => Promise<Uint8Array | undefined>): Promise<void> {
    const { inspection, whole } = this;
    const before = inspection.faults.length;
    const built = [...this.tables].filter(([name]) => this.filesOf(name, day));
    const tally: Tally = { times: [Infinity, -Infinity], matched: {}, isWhole: true };
    const [start, end] = Date.parse(day) ? [Date.parse(day), Date.parse(day) + DAY_MS] : [0, 0];
    for (const files of this.stretchesOf(day)) {
      const bounds: [number, number] = [Math.max(start, tally.times[1] + 1), end];
      const known = new Map(whole.keys);
      for (const [name, { keys }] of this.tables) {
        keys.clear();
        if (this.filesOf(name, day)) known.set(name, keys);
        else known.delete(name);
      }
      for (const file of files) {
        const name = tableOf(file.key)!;
        const columns = this.tables.get(name)!.check.columns(file, await next());
        if (columns) this.#checkRows(file, columns, day, bounds, known, tally);
        else {
          for (const keys of [known, whole.keys]) keys.delete(name);
          tally.isWhole = false;
        }
      }
    }
    // Any other fault of the day would explain a wrong count.
    if (inspection.faults.length > before) return;
    tally.isWhole &&= built.length === this.tables.size;
    const rows = new Map(
      built.map(([name, { check }]) => [check.table, rowsIn(this.filesOf(name, day))]),
    );
    const wrong = miscount(inspection.manifest.days[day], rows, tally);
    if (wrong) inspection.fault("count", MANIFEST, `for ${day} it has ${wrong}`);
  }

  #checkRows(
    file: LakeFile,
    columns: Columns,
    day: string,
    bounds: [number, number],
    known: Map<string, KeySet>,
    tally: Tally,
  ): void {
    const { inspection, whole } = this;
    const { check, keys } = this.tables.get(tableOf(file.key)!)!;
    const { name, key, hasAllMatchedPlays } = check.table;
    check.key(file, columns, keys);
    checkTimes(inspection, file, columns, bounds, tally.times);
    if (file.rows && folderOf(file.key) !== folderOf(dayKey(name, day))) {
      inspection.fault("key", file.key, "it is in the folder of another month");
    }
    for (const target of check.targets) {
      if (known.has(target.name)) check.reference(file, columns, target, known.get(target.name)!);
    }
    if (hasAllMatchedPlays) {
      tally.matched[name] = (tally.matched[name] ?? 0) + rowsWhere(columns[MATCH], () => true);
    }
    const [sought, found] = [whole.sought.get(name), whole.keys.get(name)];
    if (sought && found) {
      rowsWhere(columns[key], (values, n) => sought.has(values, n) && found.add(values, n));
    }
  }
}

/** `isVouchedFor` tells the days that another thread has found sound by now. */
export async function checkDays(
  inspection: Inspection,
  tables: Record<string, Table>,
  whole: WholeTables,
  isVouchedFor?: (day: string) => boolean,
): Promise<void> {
  const days = new Days(inspection, tables, whole);
  // With one queue for all days, the next are on their way from S3 while one is checked.
  if (!isVouchedFor) await days.check(days.all());
  else for (const day of days.all()) if (!isVouchedFor(day)) await days.check([day]);
  for (const { check } of days.tables.values()) {
    if (TIMED[check.table.key]) continue;
    const faulty = new Set(inspection.faults.map(({ file }) => file));
    const files = tableFiles(inspection.manifest, check.table.name)
      .filter(({ key }) => inspection.reads(key) && !faulty.has(key));
    await checkKeysAcross(inspection, check, files);
  }
}
