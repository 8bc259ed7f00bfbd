/**
 * The files through which the Spark scheduler sends task batches to executors and gets their
 * results. These are too large for a SQL statement, and they contain the names of the user's files,
 * which should not show in Spark's UI. So they are kept in the lake's staging folder:
 *
 *     rounds/ROUND/N        a task batch, until it has been run
 *     rounds/ROUND/N.done   its result, from the first attempt that finished
 *     attempts/ATTEMPT/     the files that an attempt has staged
 */
import type { Job } from "../../../lake/writing/context.ts";
import type { Task, TaskOutcome } from "../../../lake/writing/task.ts";
import { mapConcurrent } from "../../../support/concurrency.ts";
import { SparkifyError } from "../../../support/errors.ts";
import { decodeJson, encodeJson } from "../../../support/json.ts";
import { newRunId } from "../../../support/run_id.ts";
import type { RequestCounts } from "../../../support/storage/location.ts";
import type { Store } from "../../../support/storage/store.ts";
import type { RequestedTask } from "./task_batches.ts";

const RESULT_SUFFIX = ".done";

export interface TaskBatch {
  job: Job;
  /** The tasks, by id. */
  tasks: Record<string, Task>;
}

export interface BatchResult {
  /** The folder in which the batch's tasks staged their files. */
  attempt: string;
  /** The outcome of each task, by the task's id. */
  outcomes: Record<string, TaskOutcome>;
  /** The S3 requests that the tasks made. */
  requests: RequestCounts;
}

/** Task batches that run at the same time. Their keys are `folder/0`, `folder/1` and so on. */
export interface Round {
  folder: string;
  batchKeys: string[];
}

export function roundsFolder({ staging }: Job): string {
  return `${staging}/rounds`;
}

export function resultKey(batchKey: string): string {
  return batchKey + RESULT_SUFFIX;
}

/** Writes task batches to the folder of a new round. */
export async function writeRound(
  lake: Store,
  job: Job,
  batches: RequestedTask[][],
): Promise<Round> {
  const folder = `${roundsFolder(job)}/${newRunId()}`;
  const batchKeys = batches.map((_, n) => `${folder}/${n}`);
  await mapConcurrent([...batches.entries()], lake.concurrency, ([n, batch]) => {
    const tasks = Object.fromEntries(batch.map(({ id, task }) => [id, task]));
    return lake.put(batchKeys[n], encodeJson({ job, tasks } satisfies TaskBatch));
  });
  return { folder, batchKeys };
}

export async function loadJson<T>(lake: Store, key: string): Promise<T | undefined> {
  const loaded = await lake.load(key);
  return loaded && decodeJson<T>(loaded.bytes);
}

/** Returns the keys of the results below a folder, oldest round first. */
export async function listResults(lake: Store, folder: string): Promise<string[]> {
  const entries = await lake.list(folder);
  return entries.map(({ key }) => key).filter((key) => key.endsWith(RESULT_SUFFIX));
}

export function loadResults(lake: Store, keys: string[]): Promise<BatchResult[]> {
  return mapConcurrent(keys, lake.concurrency, async (key) => {
    const result = await loadJson<BatchResult>(lake, key);
    if (result) return result;
    throw new SparkifyError(`Cannot read ${lake.locate(key)}: it is missing or damaged.`);
  });
}

/** The error for a file that one machine wrote and an executor cannot find. */
export function missingOnExecutor(lake: Store, key: string): SparkifyError {
  const hint = lake.local
    ? "On a cluster, a lake on disk must be at the same path on every machine."
    : "Something removed it during the build.";
  return new SparkifyError(`An executor does not find ${lake.locate(key)}. ${hint}`);
}
