/** Checks the tables that are built all at once. As in the build, their keys are held in memory. */
import { type LakeFile, tableFiles } from "../lake/manifest.ts";
import type { Table } from "../tables/schema.ts";
import type { Columns } from "./decode.ts";
import type { Inspection } from "./inspection.ts";
import { KeySet } from "./key_set.ts";
import { rowsWhere, TableCheck } from "./table_check.ts";

export interface WholeTables {
  /**
   * By table, the keys that references are checked against. A table has none if some of its files
   * were not read, as every reference to those would look like a fault.
   */
  keys: Map<string, KeySet>;
  /** By table of plays, the keys of it that these tables refer to. The days add theirs to `keys`. */
  sought: Map<string, KeySet>;
  /** To call when the days are done. */
  checkReferences(): void;
}

export async function checkWholeTables(
  inspection: Inspection,
  tables: Record<string, Table>,
  unbuilt: Set<string>,
): Promise<WholeTables> {
  const [keys, sought] = [new Map<string, KeySet>(), new Map<string, KeySet>()];
  const referring: [TableCheck, LakeFile, Columns][] = [];
  for (const table of Object.values(tables).filter(({ from }) => from !== "plays")) {
    const [check, own] = [new TableCheck(inspection, table, tables), new KeySet()];
    if (!unbuilt.has(table.name)) keys.set(table.name, own);
    const files = tableFiles(inspection.manifest, table.name);
    for await (const [file, bytes] of inspection.contents(files)) {
      const columns = check.columns(file, bytes);
      if (!columns) {
        keys.delete(table.name);
        continue;
      }
      check.key(file, columns, own);
      if (check.targets.length) referring.push([check, file, columns]);
      for (const { name, key } of check.targets.filter(({ from }) => from === "plays")) {
        const wanted = sought.getOrInsertComputed(name, () => new KeySet());
        rowsWhere(columns[key], (values, n) => wanted.add(values, n));
      }
    }
  }
  for (const name of sought.keys()) if (!unbuilt.has(name)) keys.set(name, new KeySet());

  function checkReferences(): void {
    for (const [check, file, columns] of referring) {
      for (const target of check.targets) {
        const known = keys.get(target.name);
        if (known) check.reference(file, columns, target, known);
      }
    }
  }
  return { keys, sought, checkReferences };
}
