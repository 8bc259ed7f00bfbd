/** Finds keys that occur in several files of a table that may have too many keys to hold at once. */
import { type LakeFile, rowsIn } from "../../lake/manifest/manifest.ts";
import { countWhere, hashValue, type Value } from "./column_values.ts";
import type { Inspection } from "./inspection.ts";
import { KeySet } from "./key_set.ts";
import type { TableCheck } from "./table_check.ts";

/** About how many keys are held in memory at once. */
export const MAX_KEYS = 4_000_000;

/**
 * Reports the repeated keys among files that are each sound by themselves. The keys are divided by
 * their hash into buckets that fit in memory, and the files are read once for each bucket.
 */
export async function checkKeysAcross(
  inspection: Inspection,
  check: TableCheck,
  files: LakeFile[],
  maxKeys = MAX_KEYS,
): Promise<void> {
  if (files.length < 2) return;
  const buckets = Math.ceil(rowsIn(files) / maxKeys);
  const repeats = new Map(files.map((file) => [file, 0]));
  for (let bucket = 0; bucket < buckets; bucket++) {
    const keys = new KeySet();
    const isRepeat = (key: Value): boolean => hashValue(key) % buckets === bucket && !keys.add(key);
    for await (const [file, bytes] of inspection.readFiles(files)) {
      check.read(file, bytes, ({ columns }) => {
        repeats.set(file, repeats.get(file)! + countWhere(columns[check.table.key], isRepeat));
      });
    }
  }
  for (const [file, rows] of repeats) check.reportBadKeys(file, rows);
}
