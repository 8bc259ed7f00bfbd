/**
 * Checks the whole tables: those that are built all at once and not day by day, such as `songs` and
 * `users`. As in a build, all their keys are held in memory. The references of the day tables, such
 * as `songplays`, are looked up among those keys.
 */
import { type LakeFile, tableFiles } from "../../lake/manifest/manifest.ts";
import { isDayTable, type Table } from "../../tables/schema.ts";
import { countWhere, type Value } from "./column_values.ts";
import type { Inspection } from "./inspection.ts";
import { KeySet } from "./key_set.ts";
import { TableCheck } from "./table_check.ts";

/** What the check of the whole tables leaves for the check of the days. */
export interface WholeTables {
  /**
   * By table, the keys that references are checked against. A table has no entry if some of its
   * files were not read, as every reference to their rows would look like a fault.
   */
  keys: Map<string, KeySet>;
  /**
   * By day table, the keys of it that whole tables refer to. A day table has too many keys to hold,
   * so the check of the days adds only these to `keys`, as it meets them.
   */
  wantedKeys: Map<string, KeySet>;
  /** Checks the whole tables' own references. Call it when the days have been checked. */
  checkReferences(): void;
}

/** The values with which one file refers to another table. */
interface References {
  check: TableCheck;
  file: LakeFile;
  target: Table;
  values: Value[];
}

/** Checks a file's keys, and returns its references, or undefined if it was not read. */
function checkFile(
  check: TableCheck,
  file: LakeFile,
  bytes: Uint8Array | undefined,
  keys: KeySet,
): References[] | undefined {
  const references = check.targets.map((target): References => (
    { check, file, target, values: [] }
  ));
  let badKeys = 0;
  const wasRead = check.read(file, bytes, (batch) => {
    badKeys += check.addKeys(batch, keys);
    for (const reference of references) {
      reference.values = reference.values.concat(batch.columns[reference.target.key]);
    }
  });
  if (!wasRead) return undefined;
  check.reportBadKeys(file, badKeys);
  return references;
}

/** `unbuilt` names the tables that lack files, to which references are therefore not checked. */
export async function checkWholeTables(
  inspection: Inspection,
  tables: Record<string, Table>,
  unbuilt: Set<string>,
): Promise<WholeTables> {
  const keys = new Map<string, KeySet>();
  const references: References[] = [];
  for (const table of Object.values(tables).filter((table) => !isDayTable(table))) {
    const check = new TableCheck(inspection, table, tables);
    const tableKeys = new KeySet();
    let hasAllKeys = !unbuilt.has(table.name);
    const files = tableFiles(inspection.manifest, table.name);
    for await (const [file, bytes] of inspection.readFiles(files)) {
      const fileReferences = checkFile(check, file, bytes, tableKeys);
      if (fileReferences) references.push(...fileReferences);
      else hasAllKeys = false;
    }
    if (hasAllKeys) keys.set(table.name, tableKeys);
  }

  const wantedKeys = new Map<string, KeySet>();
  for (const { target, values } of references.filter(({ target }) => isDayTable(target))) {
    const wanted = wantedKeys.getOrInsertComputed(target.name, () => new KeySet());
    for (const value of values) wanted.add(value);
  }
  for (const name of wantedKeys.keys()) {
    if (!unbuilt.has(name)) keys.set(name, new KeySet());
  }

  function checkReferences(): void {
    for (const { check, file, target, values } of references) {
      const targetKeys = keys.get(target.name);
      if (!targetKeys) continue;
      const broken = countWhere(values, (value) => !targetKeys.has(value));
      check.reportBrokenReferences(file, target, broken);
    }
  }
  return { keys, wantedKeys, checkReferences };
}
