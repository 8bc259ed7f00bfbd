/** One attempt at a pack. Spark may start several, even at once: the first to finish counts. */
import { mapConcurrent } from "../../base/concurrency.ts";
import { encodeJson } from "../../base/json.ts";
import { openWorkerContext } from "../../execution/context.ts";
import { failedOutcome } from "../../execution/task.ts";
import { openStore, type S3Options } from "../../storage/location.ts";
import type { Store } from "../../storage/store.ts";
import { runTask } from "../all_tasks.ts";
import { DONE, type Done, loadJson, notShared, type Pack } from "./packs.ts";

/** How often an attempt looks whether its pack is still wanted. */
const LOOK_MS = 5000;
/** How many tasks are under way at once where they wait for the network. */
const REMOTE_SLOTS = 3;

async function performAll(
  { job, tasks }: Pack,
  s3: S3Options,
  attempt: string,
  signal: AbortSignal,
): Promise<Done> {
  const done: Done = { attempt, outcomes: {}, requests: {} };
  const bench = await openWorkerContext(
    job,
    openStore,
    { ...s3, requests: done.requests, signal },
    0,
  );
  using _spool = bench.spool;
  const slots = s3.region ? REMOTE_SLOTS : 1; // a ticket has a region if anything is on S3
  await mapConcurrent(Object.entries(tasks), slots, async ([id, task]) => {
    if (signal.aborted) return;
    const place = { ...bench, folder: `${attempt}/${task.pass}`, onBytes() {} };
    done.outcomes[id] = await Promise.try(runTask, place, task)
      .then((result) => ({ result }), failedOutcome);
  });
  return done;
}

/** Sees to it that the pack at `key` has its outcomes. */
export async function attemptPack(lake: Store, s3: S3Options, key: string): Promise<void> {
  const winner = async (): Promise<string | undefined> =>
    (await loadJson<Done>(lake, key + DONE))?.attempt;
  const pack = await loadJson<Pack>(lake, key);
  if (!pack) {
    if (await winner()) return;
    throw notShared(lake, key);
  }
  const attempt = `${pack.job.staging}/attempts/${crypto.randomUUID().slice(0, 13)}`;
  // A pack goes when another attempt has done it, when its run has ended, and in an erasure.
  const unwanted = new AbortController();
  const look = async (): Promise<void> => void (await lake.stat(key) ?? unwanted.abort());
  const timer = setInterval(() => look().catch(() => {}), LOOK_MS);
  const done = await performAll(pack, s3, attempt, unwanted.signal)
    .finally(() => clearInterval(timer));
  await look();
  const won = !unwanted.signal.aborted &&
    (await lake.swap(key + DONE, encodeJson(done), null) || await winner() === attempt);
  await (won ? lake.remove([key]) : lake.removeFolder(attempt));
}
