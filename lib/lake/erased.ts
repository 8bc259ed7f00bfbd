/**
 * The list of erased users. It holds a hash of each id, and every run drops the events of those
 * users as it reads them.
 */
import { hash } from "node:crypto";
import { SparkifyError } from "../base/errors.ts";
import { decodeJson, encodeJson } from "../base/json.ts";
import type { Store } from "../storage/store.ts";
import type { CurrentLake } from "./current_lake.ts";
import { ERASED } from "./layout.ts";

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
 * The list has a file of its own, which is written before an erasure begins and outlasts a lost or
 * restored manifest. With `save`, this writes the whole list there, `more` included.
 */
export async function loadErasedUsers(
  store: Store,
  { manifest, present }: Pick<CurrentLake, "manifest" | "present">,
  { more = [], save }: { more?: string[]; save: boolean },
): Promise<string[]> {
  const loaded = present.has(ERASED) ? await store.load(ERASED) : undefined;
  const listed = loaded && decodeJson<string[]>(loaded.bytes);
  const sound = Array.isArray(listed) ? listed : [];
  if (loaded && sound !== listed && !manifest.erased.length) {
    throw new SparkifyError(
      `Cannot read ${store.locate(ERASED)}, the list of erased users: it is damaged. ` +
        "Restore it from a backup, or delete it and erase those users again.",
    );
  }
  const all = [...new Set([...sound, ...manifest.erased, ...more])].sort();
  if (save && all.length > sound.length) {
    if (!await store.swap(ERASED, encodeJson(all), loaded?.version ?? null)) {
      throw new SparkifyError(`Another run changed ${store.locate(ERASED)} under this one.`);
    }
  }
  return all;
}
