/** Spark runs one statement at a time, so a build's tasks are gathered into rounds. */
import { setImmediate } from "node:timers/promises";
import { type Runner, type TaskOutcome, unwrapOutcome } from "../../execution/task.ts";
import { type Costed, taskId } from "./packs.ts";

/** Has tasks done, and tells their outcomes by id, as early as it likes. */
export type DoRound = (
  tasks: Costed[],
  tell: (outcomes: Record<string, TaskOutcome>) => void,
) => Promise<void>;

/** A round is all that the build asks for until it can only wait. If one fails, all later tasks do. */
export function inRounds(doRound: DoRound): Runner {
  const open = new Map<string, PromiseWithResolvers<unknown>>();
  const asked: Costed[] = [];
  let [rounds, closed] = [Promise.resolve(), false];
  let failure: { error: unknown } | undefined;

  function tell(outcomes: Record<string, TaskOutcome>): void {
    for (const [id, outcome] of Object.entries(outcomes)) {
      open.get(id)?.resolve(Promise.try(unwrapOutcome, outcome));
      open.delete(id);
    }
  }

  async function next(): Promise<void> {
    await setImmediate();
    const tasks = asked.splice(0);
    if (closed) return;
    try {
      if (!failure) await doRound(tasks, tell);
    } catch (error) {
      failure = { error };
    }
    if (failure && !closed) { for (const { reject } of open.values()) reject(failure.error); }
  }

  return {
    run(task, { cost, onBytes }) {
      const id = taskId(task);
      if (!open.has(id) && asked.push({ id, task, cost }) === 1) {
        rounds = rounds.then(next);
        onBytes?.(0); // so that there is progress to see while Spark starts
      }
      return open.getOrInsertComputed(id, () => Promise.withResolvers()).promise;
    },
    close() {
      closed = true;
      return rounds;
    },
  };
}
