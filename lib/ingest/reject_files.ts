/**
 * Writes rejected records to `_meta/rejects` as NDJSON. Each file holds the rejects of one input
 * file, and is removed when that file's rows are.
 */
import { Buffer } from "node:buffer";
import { erasedPredicate } from "../lake/erased.ts";
import { REJECTS } from "../lake/layout.ts";
import type { Reject } from "../lake/record_counts.ts";
import type { Job, TaskContext } from "../lake/writing/context.ts";
import { loadFile, type StagedFile, stageRunFile } from "../lake/writing/staging.ts";
import { pathsOf } from "../mapping/field_mapping.ts";
import type { RejectReason } from "../mapping/input_schema.ts";
import { removePath } from "../support/busy_files.ts";
import { mapConcurrent } from "../support/concurrency.ts";
import { encodeJson } from "../support/json.ts";
import { append } from "../support/storage/spool.ts";
import { namesEveryOwner, userIdsIn } from "./erasure/reject_owner.ts";

const PART_BYTES = 16 << 20;
const SHOWN = 5;

/** The details of these reasons quote nothing of the record. */
const QUOTING_NOTHING: RejectReason[] = [
  "broken_json",
  "broken_csv",
  "not_an_object",
  "bad_encoding",
];

/**
 * Returns a function that gives what may be kept of a rejected event once users have been erased:
 * nothing if it is theirs, and no text if it cannot be told whose it is.
 */
export function rejectScrubber({ erased, options }: Job): (reject: Reject) => Reject | undefined {
  const isErased = erasedPredicate(erased);
  const paths = [
    ...pathsOf(options, "userId"),
    ...options.formerUserIds?.map(({ path }) => path) ?? [],
  ];
  return (reject) => {
    const ids = userIdsIn(reject.text, paths);
    if (ids.some(isErased)) return undefined;
    // In a record that has not passed the adapter, only the adapter could find the user's id.
    const isUnadapted = reject.reason === "adapter_error" ||
      (!!options.adapter && !["bad_ts", "bad_value"].includes(reject.reason));
    if (!reject.text || (!isUnadapted && namesEveryOwner(reject.text, ids))) return reject;
    const vague = reject.reason === "adapter_error" ? "the adapter failed" : "a value does not fit";
    const detail = QUOTING_NOTHING.includes(reject.reason) ? reject.detail : vague;
    return { ...reject, detail, text: "" };
  };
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
  #scrub: (reject: Reject) => Reject | undefined;

  /** With `erasing`, nothing is kept that may be of an erased user. */
  constructor(private context: TaskContext, erasing: boolean) {
    this.#scrub = erasing ? rejectScrubber(context.job) : (reject) => reject;
  }

  add(original: Reject, split: number): void {
    const reject = this.#scrub(original);
    if (!reject) return;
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
        removePath(path);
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
