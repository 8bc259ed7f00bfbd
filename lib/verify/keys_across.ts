import { type LakeFile, rowsIn } from "../lake/manifest.ts";
import type { Inspection } from "./inspection.ts";
import { KeySet, shareOf } from "./key_set.ts";
import { rowsWhere, type TableCheck } from "./table_check.ts";

/** About 200 MB of them, if they are short. */
const MOST_KEYS = 4_000_000;

/**
 * Finds keys that are in several files, each of which is sound by itself. It reads them once for
 * each share of the keys that fits in memory.
 */
export async function checkKeysAcross(
  inspection: Inspection,
  check: TableCheck,
  files: LakeFile[],
  mostKeys = MOST_KEYS,
): Promise<void> {
  const [shares, keys] = [Math.ceil(rowsIn(files) / mostKeys), new KeySet()];
  const repeats = new Map<LakeFile, number>();
  for (let share = 0; share < shares && files.length > 1; share++) {
    keys.clear();
    for await (const [file, bytes] of inspection.contents(files)) {
      const rows = rowsWhere(
        check.columns(file, bytes)?.[check.table.key] ?? [],
        (values, n) => shareOf(values, n, shares) === share && !keys.add(values, n),
      );
      repeats.set(file, (repeats.get(file) ?? 0) + rows);
    }
  }
  for (const [file, rows] of repeats) check.badKeys(file, rows);
}
