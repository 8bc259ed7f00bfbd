/**
 * The commit protocol. Plain Parquet folders cannot switch all files at once, so the manifest is
 * the one record of what the lake is, and each step leaves something that the next run can mend.
 *
 * 1. Intent: the old manifest is written again, with `pending` naming the table files to change.
 * 2. Each file is replaced atomically: dimensions first, so that a new fact finds its rows.
 * 3. Stale files are removed: facts first.
 * 4. Commit: the new manifest replaces the old.
 *
 * After a crash before step 4 the old manifest and its state are whole, as state files are never
 * changed in place. The next run distrusts the pending files and builds them again from there.
 *
 * Steps 1 and 4 are conditional writes. So a writer that has lost its lease cannot commit once its
 * successor has begun to publish.
 */
import { mapConcurrent } from "../base/concurrency.ts";
import { SparkifyError } from "../base/errors.ts";
import { RUN_ID } from "../base/run_id.ts";
import { PARTIAL_SUFFIX } from "../storage/disk.ts";
import type { Store } from "../storage/store.ts";
import { DIMENSIONS, SONGPLAYS } from "../tables/schema.ts";
import { MANIFEST, RUN_FILE, STAGING, tableOf } from "./layout.ts";
import type { Lock } from "./lock.ts";
import { encodeJson, type Manifest, tableFiles } from "./manifest.ts";
import type { Stage } from "./stage.ts";
import type { Survey } from "./survey.ts";

/** A lake as a run found it. */
export interface Found extends Survey {
  manifest: Manifest;
  /** The manifest's version in the store, or null if there is none. */
  version: string | null;
}

export async function publish(
  stage: Stage,
  lock: Lock,
  found: Found,
  next: Manifest,
  onFile: (done: number, total: number) => void,
): Promise<{ written: number; deleted: number }> {
  const { store, waiting } = stage;
  const wanted = new Set(tableFiles(next).map(({ key }) => key));
  const stale = [...found.present.keys()].filter((key) => tableOf(key) && !wanted.has(key));

  let { version } = found;
  async function writeManifest(manifest: Manifest): Promise<void> {
    await lock.confirm(true);
    const written = await store.swap(MANIFEST, encodeJson(manifest), version);
    if (!written) {
      throw new SparkifyError(`Another run changed ${store.locate(MANIFEST)} under this one.`);
    }
    version = written;
  }
  async function remove(keys: string[]): Promise<void> {
    if (keys.length) await lock.confirm(true);
    await store.remove(keys);
  }

  const pending = new Set([...found.manifest.pending ?? [], ...waiting.keys(), ...stale]);
  if (pending.size) await writeManifest({ ...found.manifest, pending: [...pending] });

  // What is no Parquet file may be a link, or stand where a folder must go.
  await remove(stale.filter((key) => !key.endsWith(".parquet")));
  let done = 0;
  for (const tables of [DIMENSIONS, [SONGPLAYS]]) {
    let single: [string, Uint8Array | string][] = [];
    for (const { name } of tables) {
      const files = [...waiting].filter(([key]) => tableOf(key) === name);
      const inLayout = files.every(([key, from]) => from === `${stage.folder}/${key}`);
      if (files.length && inLayout && await store.promoteFolder(`${stage.folder}/${name}`, name)) {
        onFile(done += files.length, waiting.size);
      } else single = single.concat(files);
    }
    await mapConcurrent(single, store.concurrency, async ([key, from]) => {
      await lock.confirm();
      await (typeof from === "string" ? store.promote(from, key) : store.put(key, from));
      onFile(++done, waiting.size);
    });
  }
  const parquet = stale.filter((key) => key.endsWith(".parquet"));
  await remove(parquet.filter((key) => tableOf(key) === "songplays"));
  await remove(parquet.filter((key) => tableOf(key) !== "songplays"));

  await writeManifest(next);
  return { written: waiting.size, deleted: stale.length };
}

const STAGED = new RegExp(`^${STAGING}/${RUN_ID}(?=/)`);

/**
 * Removes what earlier runs left in `_meta/` and `manifest` does not use. It goes by the listing
 * made as the lock was taken, so it cannot touch a later run's files.
 */
export async function sweep(store: Store, { present }: Survey, manifest: Manifest): Promise<void> {
  const used = new Set(Object.values(manifest.groups).flat().map(({ key }) => key));
  const keys = [...present.keys()].filter((key) => !tableOf(key) && !used.has(key));
  for (const folder of new Set(keys.flatMap((key) => STAGED.exec(key) ?? []))) {
    await store.removeFolder(folder);
  }
  const partial = (key: string): boolean => key.endsWith(`.json${PARTIAL_SUFFIX}`);
  await store.remove(keys.filter((key) => RUN_FILE.test(key) || partial(key)));
}
