/**
 * Staging: how a task writes a file where no reader of the lake sees it yet, and reads a file back.
 * Every file is described by its hash, and every read checks that hash.
 */
import { SparkifyError } from "../../support/errors.ts";
import { checkBytes, loadChecked } from "../checked_file.ts";
import { DELTA, META, runKey, tableOf } from "../layout.ts";
import { describeFile, type LakeFile } from "../manifest/manifest.ts";
import type { TaskContext } from "./context.ts";

/** A file of the draft. With neither optional field, it is in the lake under its key. */
export interface StagedFile extends LakeFile {
  /** The key in the staging folder where it waits to be published. */
  stagedAt?: string;
  /** Its content, if it is so small that it was not written. */
  inMemory?: Uint8Array;
  /** If set, it stands only for its rows of these days, and `rows` counts those. See `slices.ts`. */
  slice?: { days: string[]; timeColumn: string };
  /** Of state that was just read from the input, the paths of its unread keys, each with its days. */
  unreadPaths?: [path: string, days: string[]][];
}

/** A file of the lake is missing, or is not what the manifest records. */
export class DamagedFileError extends SparkifyError {}

/** On S3, staging a smaller file would do little but double its requests. */
const MAX_IN_MEMORY_BYTES = 64 << 10;

async function stage(context: TaskContext, file: LakeFile, bytes: Uint8Array): Promise<StagedFile> {
  const { key } = file;
  // On disk, whatever is to be published is written now, so that a full disk changes nothing.
  const mayStayInMemory = !context.lake.local ||
    !(tableOf(key) || key.startsWith(META) || key.startsWith(DELTA));
  if (
    mayStayInMemory && bytes.length <= Math.min(MAX_IN_MEMORY_BYTES, context.memoryBudget.bytes)
  ) {
    context.memoryBudget.bytes -= bytes.length;
    return { ...file, inMemory: new Uint8Array(bytes) };
  }
  const stagedAt = `${context.folder}/${key}`;
  await context.lake.put(stagedAt, bytes);
  return { ...file, stagedAt };
}

/** Stages the file that will have this key once it is published. */
export function stageFile(
  context: TaskContext,
  key: string,
  bytes: Uint8Array,
  rows: number,
): Promise<StagedFile> {
  return stage(context, describeFile(key, bytes, rows), bytes);
}

/** Stages a file whose key is made from its run and its content, so that no key is used twice. */
export function stageRunFile(
  context: TaskContext,
  folder: string,
  name: string,
  bytes: Uint8Array,
  rows: number,
): Promise<StagedFile> {
  const file = describeFile(name, bytes, rows);
  return stage(
    context,
    { ...file, key: runKey(folder, context.job.run, file.sha256, name) },
    bytes,
  );
}

/** Returns a file's content, or throws a `DamagedFileError` if that does not have its hash. */
export async function loadFile({ lake }: TaskContext, file: StagedFile): Promise<Uint8Array> {
  const key = file.stagedAt ?? file.key;
  const { bytes, damage } = file.inMemory
    ? checkBytes(file.inMemory, file.sha256)
    : await loadChecked(lake, { ...file, key });
  if (bytes) return bytes;
  throw new DamagedFileError(`Cannot read ${lake.locate(key)}: it is ${damage}.`);
}
