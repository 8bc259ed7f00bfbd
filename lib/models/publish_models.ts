/**
 * Publishes models, much as the other tables are: the new files are staged, the record names the
 * models that are about to change, old files go, new ones move in, and the new record replaces it.
 * After a crash in between, the next run does not trust those models' files, and builds them again.
 */
import { saveIfChanged } from "../lake/json_files.ts";
import { STAGING } from "../lake/layout.ts";
import type { Lock } from "../lake/locking/lock_holder.ts";
import type { LakeFile } from "../lake/manifest/manifest.ts";
import { MODEL_RECORD, modelOfKey, type ModelRecord, MODELS } from "../lake/model_record.ts";
import { replaceFiles } from "../publish/publish.ts";
import { mapConcurrent } from "../support/concurrency.ts";
import type { Entry, Store } from "../support/storage/store.ts";

export interface ModelPublication {
  run: string;
  before: ModelRecord;
  next: ModelRecord;
  /** The files in the folder of models. */
  present: Entry[];
  /** The path on this machine of each file that has been built. */
  newFiles: Map<LakeFile, string>;
  /** The models that are to have no files. */
  removed: string[];
}

export async function publishModels(
  lake: Store,
  lock: Lock,
  { run, before, next, present, newFiles, removed }: ModelPublication,
): Promise<void> {
  const files = Object.values(next.models).flatMap(({ files }) => files);
  const arrivals = files.filter((file) => newFiles.has(file));
  const built = Object.keys(next.models).filter((name) => next.models[name].run === run);
  const changing = [...built, ...removed];
  const wanted = new Set(files.map(({ key }) => key));
  const stale = present.map(({ key }) => key)
    .filter((key) => changing.includes(modelOfKey(key)!) && !wanted.has(key));
  const staging = `${STAGING}/${run}/${MODELS}`;
  async function save(record: ModelRecord): Promise<void> {
    await lock.confirm(true);
    await saveIfChanged(lake, MODEL_RECORD, record);
  }

  if (changing.length) {
    await mapConcurrent(arrivals, Math.min(lake.concurrency, 4), async (file) => {
      await lake.put(`${staging}/${file.key}`, await Deno.readFile(newFiles.get(file)!));
    });
    await save({ ...before, pending: [...new Set([...before.pending ?? [], ...changing])] });
    // A later run may be unable to build the model, so a crash must not leave a month's file beside
    // those of its days. Unlike a table, a model is never recovered from its old files.
    await lock.confirm(true);
    await lake.remove(stale);
    await replaceFiles(lake, lock, {
      layers: [changing.map((name) => `${MODELS}/${name}`)],
      arrivals: new Map(arrivals.map(({ key }) => [key, `${staging}/${key}`])),
      stale: [],
    });
    await lake.flush(arrivals.map(({ key }) => key));
  }
  const pending = before.pending?.filter((name) => !changing.includes(name));
  await save({ ...next, ...pending?.length && { pending } });
  if (arrivals.length) await lake.removeFolder(`${STAGING}/${run}`);
}
