/** Estimates how long a task takes, so that runners can share out the work. */
import { rowsIn } from "../manifest/manifest.ts";
import type { StagedFile } from "./staging.ts";

/** About how many milliseconds it takes to read these files and transform their rows. */
export function costOf(files: StagedFile[]): number {
  return 5 + files.length + rowsIn(files) / 500;
}
