/**
 * Staging: how a task writes a file where no reader of the lake sees it yet, and reads a file back.
 * Every file is described by its hash, and every read checks that hash.
 */
import { hash } from "node:crypto";
import { SparkifyError } from "../base/errors.ts";
import { DELTA, META, runKey, tableOf } from "../lake/layout.ts";
import { describeFile, type LakeFile } from "../lake/manifest.ts";
import type { TaskContext } from "./context.ts";

/** A file that is in the lake under its key, or else waits `at` another, or is `held` in memory. */
export interface StagedFile extends LakeFile {
  stagedAt?: string;
  inMemory?: Uint8Array;
}

/** A file of the lake is missing, or is not what the manifest records. */
export class DamagedFileError extends SparkifyError {}

/** On S3, staging a smaller file would do little but double its requests. */
const MOST_HELD_BYTES = 64 << 10;

export async function stageFile(
  context: TaskContext,
  key: string,
  bytes: Uint8Array,
  rows: number,
): Promise<StagedFile> {
  const file = describeFile(key, bytes, rows);
  // On disk, whatever is to be published is written now, so that a full disk changes nothing.
  const mayHold = !context.lake.local ||
    !(tableOf(key) || key.startsWith(META) || key.startsWith(DELTA));
  if (mayHold && bytes.length <= Math.min(MOST_HELD_BYTES, context.memoryBudget.bytes)) {
    context.memoryBudget.bytes -= bytes.length;
    return { ...file, inMemory: new Uint8Array(bytes) };
  }
  const stagedAt = `${context.folder}/${key}`;
  await context.lake.put(stagedAt, bytes);
  return { ...file, stagedAt };
}

/** Stages a file that is named for its run and content. One in `work` is never published. */
export function stageRunFile(
  context: TaskContext,
  folder: string,
  name: string,
  bytes: Uint8Array,
  rows: number,
): Promise<StagedFile> {
  return stageFile(
    context,
    runKey(folder, context.job.run, hash("sha256", bytes), name),
    bytes,
    rows,
  );
}

export async function loadFile({ lake }: TaskContext, file: StagedFile): Promise<Uint8Array> {
  const key = file.stagedAt ?? file.key;
  const bytes = file.inMemory ?? (await lake.load(key))?.bytes;
  if (bytes && hash("sha256", bytes) === file.sha256) return bytes;
  throw new DamagedFileError(
    `Cannot read ${lake.locate(key)}: it is ${bytes ? "altered" : "missing"}.`,
  );
}
