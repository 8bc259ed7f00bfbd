/** The errors and notices about input that has vanished and about state that was lost. */
import { SparkifyError } from "../../base/errors.ts";
import { count, firstFew, shellWord, sum } from "../../base/text.ts";
import type { PendingVersion } from "../../execution/pending_version.ts";
import { vanishedLine, vanishedLines } from "../../lake/run_reports.ts";
import { mappingHash, rowsRead } from "../../lake/sources.ts";
import type { Loss } from "../../state/repair.ts";
import { literalPattern, patternMatcher } from "../find/pattern.ts";
import type { Reconciliation } from "./reconciliation.ts";

type All = Reconciliation["vanished"];

/** The option that removes the rows of this one and no other. */
function dropFlag({ name, fullName }: All[0], all: All): string {
  const isShared = all.filter((other) => other.name === name).length > 1;
  return `--drop-input ${shellWord(literalPattern(isShared ? fullName : name))}`;
}

export function correctionNotices(shrunk: Reconciliation["shrunk"]): string[] {
  if (!shrunk.length) return [];
  return [
    "These logs still have most of their plays, so they count as corrected, and the plays that " +
    `they lack leave the lake. If that is wrong, run rollback:\n${
      firstFew(shrunk.map(vanishedLine))
    }`,
  ];
}

export function refuseUndecided({ plan, notices }: PendingVersion, vanished: All): void {
  const open = vanished.filter(({ fate }) => fate === "undecided");
  if (!open.length) return;
  const { dryRun } = plan.rules;
  const lines = [
    ...notices,
    `${count(open.length, "input file")} that the lake was built from can no longer be found, ` +
    "or changed beyond a correction. The lake has the only copy of these rows:",
    firstFew(vanishedLines(open), open.length, dryRun ? Infinity : 5),
    ...dryRun ? ["A dry run reads no input, so it cannot tell if a new file has these rows."] : [],
    "If they have expired or rotated, add --missing-input keep to keep their rows.",
    open.some(({ recovered }) => recovered)
      ? "Rows that a run recovers can be removed only by a later one."
      : `To remove a file's rows, add ${
        dropFlag(open[0], vanished)
      }, or --missing-input drop for all.`,
  ];
  throw new SparkifyError(lines.join("\n"));
}

export function vanishedNotices(pending: PendingVersion, vanished: All): string[] {
  const { rules, mappingChanged } = pending.plan;
  const notices = rules.dropInput.flatMap((pattern) => {
    const isNamed = patternMatcher([pattern]);
    return vanished.some(({ name, fullName }) => isNamed(name) || isNamed(fullName))
      ? []
      : `--drop-input ${pattern} names no vanished input whose rows the lake has kept.`;
  });
  const recovered = vanished.filter(({ recovered }) => recovered);
  if (recovered.length) {
    notices.push(
      "No input has these recovered rows any more. Those from the tables have each user's and " +
        `artist's details of today:\n${firstFew(recovered.map(vanishedLine))}`,
    );
  }
  return mappingChanged ? [...notices, ...dialectNotices(pending, vanished)] : notices;
}

function dialectNotices({ plan: { job, rules }, inputs }: PendingVersion, vanished: All): string[] {
  const dialect = mappingHash("logs", job.options);
  const unread = Object.values(inputs.logs.files).filter((one) => one.dialect !== dialect);
  const kept = vanished.filter(({ input, fate }) => input === "logs" && fate === "kept");
  const plays = sum([...kept.map(({ rows }) => rows), ...rules.dryRun ? [] : unread.map(rowsRead)]);
  const doubled = kept.filter(({ succeeded, earlier }) => succeeded && !earlier);
  return [
    plays &&
    `${count(plays, "kept play")} could not be reread with the new options, as no input gives ` +
      "them now. They stay as they were, with null in any new column.",
    doubled.length &&
    "These files are still there. If they have the same plays under other values, those are now " +
      `doubled, and this removes the old ones:\n${
        firstFew(doubled.map((one) => dropFlag(one, vanished)))
      }`,
  ].filter((notice) => typeof notice === "string");
}

/** How many plays a damaged day is short of, or may be, now that it has been rebuilt. */
export function shortfall(pending: PendingVersion, { day, had, known }: Loss): number {
  const { base } = pending.plan;
  const { files, kept } = base.inputs.logs;
  const reread = Object.entries(files).filter(([, { days }]) => days?.includes(day))
    .every(([location, { version }]) => {
      const now = pending.inputs.logs.files[location];
      return now?.version === version && !now.reread;
    });
  const whole = reread && !Object.values(kept).some(({ days }) => days?.includes(day));
  if (whole || had <= known) return 0;
  const short = Math.max(0, had - Math.max(known, pending.days[day]?.plays ?? 0));
  const [lost, has] = [count(had - known, "play"), pending.days[day]?.plays ?? 0];
  pending.notices.push(
    `${short === had - known ? "" : "Up to "}${lost} of ${day} could not be recovered: it had ` +
      `${had}, and now has ${has}. If you have a backup of the state file, put it back and run ` +
      "rollback, and then etl.",
  );
  return short;
}
