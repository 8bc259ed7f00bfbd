/**
 * Writes rejected records to `_meta/rejects` as NDJSON. Each file holds the rejects of one input
 * file, and is removed when that file's rows are.
 */
import { Buffer } from "node:buffer";
import { mapConcurrent } from "../base/concurrency.ts";
import { encodeJson } from "../base/json.ts";
import type { Job, TaskContext } from "../execution/context.ts";
import { loadFile, type StagedFile, stageRunFile } from "../execution/staging.ts";
import type { Reject } from "../input/record_counts.ts";
import { erasedPredicate } from "../lake/erased.ts";
import { REJECTS } from "../lake/layout.ts";
import { append } from "../storage/spool.ts";
import { userIdsIn } from "./reject_owner.ts";

const PART_BYTES = 16 << 20;
const SHOWN = 5;

export function erasedRejectTest({ erased, options }: Job): (reject: Reject) => boolean {
  const isErased = erasedPredicate(erased);
  return ({ text }) => userIdsIn(text, options).some(isErased);
}

export function rejectsIn(bytes: Uint8Array): Reject[] {
  return Buffer.from(bytes).toString().split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

function stageBytes(context: TaskContext, bytes: Uint8Array, rows: number): Promise<StagedFile> {
  return stageRunFile(context, REJECTS, "rejects.ndjson", bytes, rows);
}

export function stageRejects(context: TaskContext, rejects: Reject[]): Promise<StagedFile> {
  return stageBytes(context, Buffer.concat(rejects.map((one) => encodeJson(one))), rejects.length);
}

interface SplitRejects {
  parts: { path: string; bytes: number; rows: number }[];
  first: Omit<Reject, "text">[];
}

/** Keeps rejects in the spool, as there may be more of them than fit in memory. */
export class RejectLog {
  #splits = new Map<number, SplitRejects>();
  #isErased?: (reject: Reject) => boolean;

  /** With `erasing`, the rejects of erased users are not kept. */
  constructor(private context: TaskContext, erasing: boolean) {
    if (erasing) this.#isErased = erasedRejectTest(context.job);
  }

  add(reject: Reject, split: number): void {
    if (this.#isErased?.(reject)) return;
    const { parts, first } = this.#splits.getOrInsert(split, { parts: [], first: [] });
    const { text: _, ...cause } = reject;
    if (first.length < SHOWN) first.push(cause);
    let part = parts.at(-1);
    if (!part || part.bytes >= PART_BYTES) {
      parts.push(part = { path: this.context.spool.next(".ndjson"), bytes: 0, rows: 0 });
    }
    const line = encodeJson(reject);
    append(part.path, line);
    part.bytes += line.length;
    part.rows++;
  }

  /** Stages the files, and returns them with the first few rejects of each split that has any. */
  stage(): Promise<[number, { files: StagedFile[]; first: SplitRejects["first"] }][]> {
    const { context } = this;
    const limit = Math.min(context.lake.concurrency, 8);
    return mapConcurrent([...this.#splits], limit, async ([split, { parts, first }]) => {
      const files = [];
      for (const { path, rows } of parts) {
        files.push(await stageBytes(context, Deno.readFileSync(path), rows));
        Deno.removeSync(path);
      }
      return [split, { files, first }];
    });
  }
}

/** The task that corrects a split's line numbers, once the splits before it have been counted. */
export async function renumberRejects(
  context: TaskContext,
  { file, linesBefore }: { file: StagedFile; linesBefore: number },
): Promise<StagedFile> {
  const rejects = rejectsIn(await loadFile(context, file));
  return stageRejects(context, rejects.map((one) => ({ ...one, line: one.line + linesBefore })));
}
