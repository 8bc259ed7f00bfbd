/** What an engine is given, and what it hands back. */
import { SparkifyError } from "../base/errors.ts";
import { count, digits, firstFew, sum } from "../base/text.ts";
import type { FileTally, Findings, Reject } from "../extract/tally.ts";
import type { Manifest } from "../lake/manifest.ts";
import type { Stage } from "../lake/stage.ts";
import type { Spool } from "../storage/spool.ts";
import type { RejectLimit } from "./options.ts";
import type { Plan } from "./plan.ts";
import type { Run } from "./run.ts";

export interface Job {
  run: Run;
  plan: Plan;
  stage: Stage;
  spool: Spool;
}

export interface InputOutcome {
  /** One for each file of the plan's feed, in order. */
  tallies: (FileTally & { days?: string[] })[];
  findings: Findings;
  /** Of the rows read, how many were new to the lake and how many were repeats. */
  kept: number;
  duplicates: number;
}

/** The engine's files are in the stage, and have passed the checks of keys and references. */
export interface Outcome {
  songs: InputOutcome;
  logs: InputOutcome;
  /** The days that were rebuilt and have plays. */
  days: Manifest["days"];
}

export function rejectedIn(tallies: readonly Pick<FileTally, "rejected">[]): number {
  return sum(tallies.flatMap((tally) => Object.values(tally.rejected ?? {})));
}

function tooManyRejects(summary: string, first: Reject[], total: number): SparkifyError {
  const causes = first.map(({ file, line, detail }) => `${file}, line ${line}: ${detail}`);
  return new SparkifyError(
    `${summary}:\n${firstFew(causes, total)}\nMend the input, or raise --max-rejects.`,
  );
}

export function enforceRejectLimit(
  limit: RejectLimit,
  tallies: FileTally[],
  first: Reject[],
): void {
  const rejected = rejectedIn(tallies);
  const read = sum(tallies.map((tally) => tally.records));
  if ("count" in limit ? rejected <= limit.count : rejected * 100 <= read * limit.percent) return;
  const most = "count" in limit ? digits(limit.count) : `${limit.percent}%`;
  const summary = `Rejected ${digits(rejected)} of ${
    count(read, "record")
  }, and the limit is ${most}`;
  throw tooManyRejects(summary, first, rejected);
}
