/**
 * What a script leaves in the lake. Each time that it is run it takes a folder of its own,
 * `_meta/spark/ID/BEGAN`, named for when Spark started. Beside the packs, that holds:
 *
 *     plan.json    the plan, made on an executor in the first step
 *     end.json     how the build ended
 */
import type { Sizes } from "../../execution/plan.ts";
import { type Runner, type TaskOutcome, unwrapOutcome } from "../../execution/task.ts";
import { SPARK_OUTPUT } from "../../lake/layout.ts";
import type { EtlOptions } from "../../pipeline/options.ts";
import { type Done, taskId } from "./packs.ts";
import type { Ticket } from "./ticket.ts";

export const PLAN = "plan.json";
export const END = "end.json";

export interface ScriptTicket extends Ticket {
  id: string;
  /** That of the code, as outcomes mean nothing to another. */
  version: string;
  options: EtlOptions;
  sizes: Sizes;
}

export type Step = "first" | "next" | "last";

export type End =
  & { version: string }
  & (
    | { error: string }
    /** The keys of the outcomes that the build took, and the size of each file that they staged. */
    | { done: string[]; files: Record<string, number> }
  );

/** The last line that a script prints if its build has passed. */
export const PASSED = "The build is ready to be published.";

export function scriptFolder(id: string): string {
  return `${SPARK_OUTPUT}/${id}`;
}

/** The folders of the script's runs that these keys lie in, oldest first. */
export function runFolders(id: string, keys: Iterable<string>): string[] {
  const pattern = new RegExp(`^${scriptFolder(id)}/\\d+(?=/)`);
  return [...new Set([...keys].flatMap((key) => pattern.exec(key) ?? []))].sort();
}

/** Answers the tasks that have been done, and leaves the others to `runner`. */
export function replaying(done: Done[], runner: Runner): Runner {
  // Of two outcomes the first counts, as later tasks have been made from it.
  const known = new Map<string, TaskOutcome>(
    done.toReversed().flatMap(({ outcomes }) => Object.entries(outcomes)),
  );
  return {
    run(task, hints) {
      const outcome = known.get(taskId(task));
      return outcome ? Promise.try(unwrapOutcome, outcome) : runner.run(task, hints);
    },
    close: () => runner.close(),
  };
}
