/** Estimates the time and the memory that a task takes, so that the work can be shared out. */
import { sum } from "../../support/text.ts";
import type { StagedFile } from "./staging.ts";

/** About how many bytes the typed columns of a row take while a task works on it. */
const ROW_BYTES = 500;

/** The number of usual rows that take as much memory as the rows of these files. */
export function weightOf(files: StagedFile[]): number {
  return sum(files.map(({ rows, extraPerRow = 0 }) => rows * (1 + extraPerRow / ROW_BYTES)));
}

/** About how many milliseconds it takes to read these files and transform their rows. */
export function costOf(files: StagedFile[]): number {
  return 5 + files.length + weightOf(files) / 500;
}
