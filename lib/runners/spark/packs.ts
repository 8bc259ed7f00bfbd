/**
 * A pack is the tasks that one process on an executor does. Packs and their outcomes go through the
 * lake's staging folder, as they are too large for SQL and name users' files:
 *
 *     rounds/ROUND/N        the pack, until it is done
 *     rounds/ROUND/N.done   its outcomes, from the first attempt that finished
 *     attempts/ATTEMPT/     the files that an attempt has staged
 */
import { hash } from "node:crypto";
import { mapConcurrent } from "../../base/concurrency.ts";
import { SparkifyError } from "../../base/errors.ts";
import { decodeJson, encodeJson } from "../../base/json.ts";
import { newRunId } from "../../base/run_id.ts";
import { sum } from "../../base/text.ts";
import type { Job } from "../../execution/context.ts";
import type { Task, TaskOutcome } from "../../execution/task.ts";
import type { RequestCounts } from "../../storage/location.ts";
import type { Store } from "../../storage/store.ts";

/** About what a process takes to start. */
const LEAST_PACK_MS = 250;
/** This bounds what is lost with an executor. */
const MOST_PACK_MS = 10_000;

export const DONE = ".done";

export interface Pack {
  job: Job;
  /** By their ids. */
  tasks: Record<string, Task>;
}

export interface Done {
  attempt: string;
  outcomes: Record<string, TaskOutcome>;
  requests: RequestCounts;
}

export interface Costed {
  id: string;
  task: Task;
  cost: number;
}

export function taskId(task: Task): string {
  return hash("sha256", JSON.stringify(task)).slice(0, 32);
}

/** As many packs as are worth their start, in whole waves over the cores. */
export function packCount(tasks: Costed[], cores: number, leastMs = LEAST_PACK_MS): number {
  const total = sum(tasks.map(({ cost }) => cost));
  const waves = Math.ceil(total / cores / MOST_PACK_MS) || 1;
  return Math.max(1, Math.min(tasks.length, Math.floor(total / leastMs), cores * waves));
}

/** Gives the dearest task that is left to the pack that has the least, until none is left. */
export function packed(tasks: Costed[], count: number): Costed[][] {
  const packs = Array.from({ length: count }, () => ({ cost: 0, tasks: [] as Costed[] }));
  for (const task of tasks.toSorted((a, b) => b.cost - a.cost)) {
    const least = packs.reduce((a, b) => b.cost < a.cost ? b : a);
    least.cost += task.cost || 1;
    least.tasks.push(task);
  }
  return packs.map(({ tasks }) => tasks);
}

export function roundsFolder({ staging }: Job): string {
  return `${staging}/rounds`;
}

/** Writes a round's packs, and gives its folder. */
export async function postRound(lake: Store, job: Job, packs: Costed[][]): Promise<string> {
  const round = `${roundsFolder(job)}/${newRunId()}`;
  await mapConcurrent([...packs.entries()], lake.concurrency, ([n, pack]) => {
    const tasks = Object.fromEntries(pack.map(({ id, task }) => [id, task]));
    return lake.put(`${round}/${n}`, encodeJson({ job, tasks } satisfies Pack));
  });
  return round;
}

export async function loadJson<T>(lake: Store, key: string): Promise<T | undefined> {
  const loaded = await lake.load(key);
  return loaded && decodeJson<T>(loaded.bytes);
}

/** The keys of the outcomes below a folder, oldest round first. */
export async function listDone(lake: Store, folder: string): Promise<string[]> {
  return (await lake.list(folder)).map(({ key }) => key).filter((key) => key.endsWith(DONE));
}

export function loadDone(lake: Store, keys: string[]): Promise<Done[]> {
  return mapConcurrent(keys, lake.concurrency, async (key) => {
    const done = await loadJson<Done>(lake, key);
    if (done) return done;
    throw new SparkifyError(`Cannot read ${lake.locate(key)}: it is missing or damaged.`);
  });
}

export function addRequests(total: RequestCounts, { requests }: Done): void {
  for (const [kind, sent] of Object.entries(requests)) total[kind] = (total[kind] ?? 0) + sent;
}

/** A failure for what one machine wrote and another does not find. */
export function notShared(lake: Store, key: string): SparkifyError {
  return new SparkifyError(
    `An executor does not find ${lake.locate(key)}. ` +
      (lake.local
        ? "On a cluster, a lake on disk must be at the same path on every machine."
        : "Something removed it during the build."),
  );
}
