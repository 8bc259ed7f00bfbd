/** What an engine is given, and what it hands back. */
import { SparkifyError } from "../base/errors.ts";
import { count, digits, firstFew, sum } from "../base/text.ts";
import type { FileTally, Findings, Reject, RejectLimit } from "../extract/tally.ts";
import type { Manifest, Source } from "../lake/manifest.ts";
import type { Stage } from "../lake/stage.ts";
import type { Spool } from "../storage/spool.ts";
import type { Plan } from "./plan.ts";
import type { Run } from "./run.ts";

export interface Job {
  run: Run;
  plan: Plan;
  stage: Stage;
  spool: Spool;
}

export interface InputOutcome {
  /** One for each file that was read. */
  tallies: (FileTally & Pick<Source, "version" | "days">)[];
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

export function enforceRejectLimit(
  limit: RejectLimit,
  tallies: FileTally[],
  first: Pick<Reject, "file" | "line" | "detail">[],
): void {
  const rejected = rejectedIn(tallies);
  const read = sum(tallies.map((tally) => tally.records));
  if ("count" in limit ? rejected <= limit.count : rejected * 100 <= read * limit.percent) return;
  const most = "count" in limit ? digits(limit.count) : `${limit.percent}%`;
  const causes = first.map(({ file, line, detail }) => `${file}, line ${line}: ${detail}`);
  throw new SparkifyError(
    `Rejected ${digits(rejected)} of ${count(read, "record")}, and the limit is ${most}:\n` +
      `${firstFew(causes, rejected)}\nMend the input, or raise --max-rejects.`,
  );
}
