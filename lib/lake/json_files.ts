/** Writes the small JSON files that stand beside the manifest, such as the list of erased users. */
import { Buffer } from "node:buffer";
import { SparkifyError } from "../support/errors.ts";
import { encodeJson } from "../support/json.ts";
import type { Store } from "../support/storage/store.ts";

/** Atomically replaces a file with this value, unless it has it. The caller must hold the lock. */
export async function saveIfChanged(store: Store, key: string, value: unknown): Promise<void> {
  const bytes = encodeJson(value);
  const loaded = await store.load(key);
  if (loaded && Buffer.compare(loaded.bytes, bytes) === 0) return;
  if (!await store.swap(key, bytes, loaded?.version ?? null)) {
    throw new SparkifyError(`Another run changed ${store.locate(key)} under this one.`);
  }
}
