/**
 * The list of erased users. It holds a hash of each id, and every run drops the events of those
 * users as it reads them. The list is pseudonymous and not secret: the hash of a short id is easy
 * to guess.
 */
import { hash } from "node:crypto";
import { SparkifyError } from "../support/errors.ts";
import { decodeJson } from "../support/json.ts";
import type { Store } from "../support/storage/store.ts";
import type { CurrentLake } from "./current_lake.ts";
import { saveIfChanged } from "./json_files.ts";
import { ERASED } from "./layout.ts";
import type { Manifest } from "./manifest/manifest.ts";

export function userHash(id: string): string {
  return hash("sha256", `sparkify user ${id}`);
}

/** Returns a test for erased ids, which hashes each id once as long as there are not too many. */
export function erasedPredicate(hashes: readonly string[]): (id: string) => boolean {
  const [erased, known] = [new Set(hashes), new Map<string, boolean>()];
  return (id) => {
    if (known.size > 1e6) known.clear();
    return known.getOrInsertComputed(id, () => erased.has(userHash(id)));
  };
}

/**
 * Returns the hashes of the erased users. The list has a file of its own, which is written before
 * an erasure begins, so that it outlasts a lost manifest or an older one that is put back.
 */
export async function loadErasedUsers(
  store: Store,
  { manifest, present }: Pick<CurrentLake, "manifest" | "present">,
): Promise<string[]> {
  const loaded = present.has(ERASED) ? await store.load(ERASED) : undefined;
  const listed = loaded && decodeJson<string[]>(loaded.bytes);
  if (loaded && !Array.isArray(listed) && !manifest.erased.length) {
    throw new SparkifyError(
      `Cannot read ${store.locate(ERASED)}, the list of erased users: it is damaged. ` +
        "Restore it from a backup, or delete it and erase those users again.",
    );
  }
  return [...new Set([...Array.isArray(listed) ? listed : [], ...manifest.erased])].sort();
}

/** Writes the list, unless its file has it already. The caller must hold the lock. */
export function saveErasedUsers(store: Store, hashes: string[]): Promise<void> {
  return saveIfChanged(store, ERASED, hashes);
}

/** Whether a run with this list must first remove someone from the lake. */
export function isErasureUnfinished({ erased, publisher }: Manifest, hashes: string[]): boolean {
  return !!publisher?.erasing || new Set(hashes).difference(new Set(erased)).size > 0;
}
