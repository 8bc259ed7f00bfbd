/**
 * The files that an emitted Spark script leaves in the lake for `--staged` to publish. Each run of
 * a script has its own staging folder, `_meta/spark/ID/START`, named for the time at which Spark
 * started. Besides task batches and staged files, that folder holds:
 *
 *     plan.json    the plan, which the script's first step makes on an executor
 *     end.json     how the build ended
 */
import { SPARK_OUTPUT } from "../../../lake/layout.ts";

export const PLAN_FILE = "plan.json";
export const END_FILE = "end.json";

export interface FinishedBuild {
  /** The keys of the batch results that the build used, oldest first. */
  done: string[];
  /** The size of each file that those batches staged, by its key. */
  files: Record<string, number>;
}

/** The content of `end.json`. `version` is that of the code which emitted the script. */
export type BuildEnd = { version: string } & (FinishedBuild | { error: string });

export function scriptFolder(id: string): string {
  return `${SPARK_OUTPUT}/${id}`;
}

/** Returns the folders of a script's runs that contain any of these keys, oldest first. */
export function runFolders(id: string, keys: Iterable<string>): string[] {
  const pattern = new RegExp(`^${scriptFolder(id)}/\\d+(?=/)`);
  return [...new Set([...keys].flatMap((key) => pattern.exec(key) ?? []))].sort();
}
