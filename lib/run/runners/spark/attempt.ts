/**
 * Makes one attempt at a task batch, on a Spark executor. Spark may start several attempts at the
 * same batch, even at once. Each stages files in its own folder, and the first to finish counts.
 * An attempt that meets a transient fault stores no result and throws, so that Spark makes another.
 */
import { openWorkerContext } from "../../../lake/writing/context.ts";
import { failedOutcome, type TaskOutcome } from "../../../lake/writing/task.ts";
import { mapConcurrent } from "../../../support/concurrency.ts";
import type { TransientError } from "../../../support/errors.ts";
import { encodeJson } from "../../../support/json.ts";
import { openStore, type S3Options } from "../../../support/storage/location.ts";
import type { Store } from "../../../support/storage/store.ts";
import { runTask } from "../all_tasks.ts";
import { REMOTE_TASKS_PER_WORKER } from "../task_worker.ts";
import {
  type BatchResult,
  loadJson,
  missingOnExecutor,
  resultKey,
  type TaskBatch,
} from "./batch_files.ts";
import { asTransient } from "./transient_faults.ts";

/** How often an attempt checks that its batch is still wanted. */
const CHECK_MS = 5000;
/** Results are stored as JSON, so they cannot carry the content of files. */
const MEMORY_BUDGET_BYTES = 0;

async function runTasks(
  { job, tasks }: TaskBatch,
  s3: S3Options,
  attempt: string,
  signal: AbortSignal,
): Promise<BatchResult> {
  const batchResult: BatchResult = { attempt, outcomes: {}, requests: {} };
  const access = { ...s3, requests: batchResult.requests, signal };
  const workerContext = await openWorkerContext(job, openStore, access, MEMORY_BUDGET_BYTES);
  using _spool = workerContext.spool;
  // The executor config has a region only if the lake or the input is on S3.
  const concurrency = s3.region ? REMOTE_TASKS_PER_WORKER : 1;
  let transient: TransientError | undefined;
  let lasting: TaskOutcome | undefined;
  await mapConcurrent(Object.entries(tasks), concurrency, async ([id, task]) => {
    if (signal.aborted || transient) return;
    const taskContext = { ...workerContext, folder: `${attempt}/${task.pass}`, onBytes() {} };
    try {
      batchResult.outcomes[id] = { result: await runTask(taskContext, task) };
    } catch (error) {
      const fault = asTransient(error);
      if (fault) transient ??= fault;
      else lasting = batchResult.outcomes[id] = failedOutcome(error);
    }
  });
  if (!transient || signal.aborted) return batchResult;
  if (!lasting) throw transient;
  // Another attempt would fail too, so the unfinished tasks report the fault that will not pass.
  for (const id of Object.keys(tasks)) batchResult.outcomes[id] ??= lasting;
  return batchResult;
}

/** Runs the batch at `key` and stores its result, unless another attempt does so first. */
export async function attemptBatch(lake: Store, s3: S3Options, key: string): Promise<void> {
  const winningAttempt = async (): Promise<string | undefined> =>
    (await loadJson<BatchResult>(lake, resultKey(key)))?.attempt;
  const batch = await loadJson<TaskBatch>(lake, key);
  if (!batch) {
    if (await winningAttempt()) return;
    throw missingOnExecutor(lake, key);
  }

  // A batch is removed when another attempt has finished it, when its run ends, and by an erasure.
  const unwanted = new AbortController();
  async function abortIfRemoved(): Promise<void> {
    if (!await lake.stat(key)) unwanted.abort();
  }

  const attempt = `${batch.job.staging}/attempts/${crypto.randomUUID().slice(0, 13)}`;
  const timer = setInterval(() => abortIfRemoved().catch(() => {}), CHECK_MS);
  const result = await runTasks(batch, s3, attempt, unwanted.signal)
    .catch(async (error: unknown) => {
      // This frees a full disk. If the store is out of reach, the files go with the staging folder.
      await lake.removeFolder(attempt).catch(() => {});
      throw error;
    })
    .finally(() => clearInterval(timer));
  await abortIfRemoved();
  // If the reply to a write was lost, its retry is refused although this attempt has won.
  const won = !unwanted.signal.aborted &&
    (await lake.swap(resultKey(key), encodeJson(result), null) ||
      await winningAttempt() === attempt);
  if (won) await lake.remove([key]);
  else await lake.removeFolder(attempt);
}
