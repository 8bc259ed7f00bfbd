/** Finds the null and repeated keys of a dataset that may have too many keys to hold at once. */
import type { Dataset } from "../../lake/dataset.ts";
import { type LakeFile, rowsIn } from "../../lake/manifest/manifest.ts";
import { hashValue, type Value } from "./column_values.ts";
import type { Inspection } from "./inspection.ts";
import { KeySet } from "./key_set.ts";

/** About how many keys are held in memory at once. */
const MAX_KEYS = 4_000_000;

/**
 * The keys are divided by their hash into buckets that fit in memory, and the files are read once
 * for each bucket. `keysOf` yields the keys of a file in batches.
 */
export async function checkKeysAcross(
  inspection: Inspection,
  dataset: Pick<Dataset, "key" | "files">,
  keysOf: (file: LakeFile, bytes: Uint8Array) => Iterable<(Value | null)[]>,
  maxKeys = MAX_KEYS,
): Promise<void> {
  const buckets = dataset.key.length ? Math.max(1, Math.ceil(rowsIn(dataset.files) / maxKeys)) : 1;
  // A file that is not read, or cannot be, leaves this map, and so is reported only once.
  const badKeys = new Map(dataset.files.map((file) => [file, 0]));
  for (let bucket = 0; bucket < buckets; bucket++) {
    const seen = new KeySet();
    const isBad = (key: Value | null): boolean =>
      key === null ? bucket === 0 : hashValue(key) % buckets === bucket && !seen.add(key);
    for await (const [file, bytes] of inspection.readFiles([...badKeys.keys()])) {
      const wasRead = bytes && inspection.readAll(file, keysOf(file, bytes), (keys) => {
        badKeys.set(file, badKeys.get(file)! + keys.filter(isBad).length);
      });
      if (!wasRead) badKeys.delete(file);
    }
  }
  for (const [file, rows] of badKeys) inspection.reportBadKeys(file, dataset.key, rows);
}
