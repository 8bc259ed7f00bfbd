/** The errors and notices about input that has changed or vanished, and about changed mappings. */
import { vanishedLine, vanishedLines } from "../../lake/run_reports.ts";
import type { Draft } from "../../lake/writing/draft.ts";
import { isSameAdapter } from "../../mapping/adapter_code.ts";
import { playPagesOf } from "../../mapping/field_mapping.ts";
import { SparkifyError } from "../../support/errors.ts";
import { count, firstFew, shellWord } from "../../support/text.ts";
import { literalPattern, patternMatcher } from "../find/pattern.ts";
import type { Reconciliation, VanishedFile } from "./reconciliation.ts";
import { remappedColumns } from "./row_keys.ts";

/** The option that removes the rows of this file and of no other. */
function dropFlag({ name, fullName, changed }: VanishedFile, all: VanishedFile[]): string {
  const isShared = changed || all.filter((other) => other.name === name).length > 1;
  return `--drop-input ${shellWord(literalPattern(isShared ? fullName : name))}`;
}

export function correctionNotices(corrected: Reconciliation["corrected"]): string[] {
  if (!corrected.length) return [];
  return [
    "These files still have most of their rows, so they count as corrected, and the rows that they " +
    `lack leave the lake. If that is wrong, run rollback, and use --missing-input keep:\n${
      firstFew(corrected.map(vanishedLine))
    }`,
  ];
}

/** Stops the run if rows have vanished from the input, and it was not told what to do about that. */
export function refuseUndecided(
  { notices }: Draft,
  vanished: VanishedFile[],
  { hasReadInput }: { hasReadInput: boolean },
): void {
  const open = vanished.filter(({ fate }) => fate === "undecided");
  if (!open.length) return;
  const lines = [
    `${count(open.length, "input file")} that the lake was built from can no longer be found, ` +
    "or changed beyond a correction. The lake has the only copy of these rows:",
    firstFew(vanishedLines(open), open.length, hasReadInput ? 5 : Infinity),
    ...hasReadInput
      ? []
      : ["A dry run reads no input, so it cannot tell if a new file has these rows."],
    "If they have expired or rotated, add --missing-input keep to keep their rows.",
    open.some(({ recovered }) => recovered)
      ? "Rows that a run recovers can be removed only by a later one."
      : `To remove a file's rows, add ${
        dropFlag(open[0], vanished)
      }, or --missing-input drop for all.`,
    ...notices,
  ];
  throw new SparkifyError(lines.join("\n"));
}

export function vanishedNotices({ plan }: Draft, all: Reconciliation[]): string[] {
  const vanished = all.flatMap((one) => one.vanished);
  const dropped = all.flatMap((one) => one.dropped);
  const withDropFlag = (one: VanishedFile): string =>
    `${vanishedLine(one)}, which leave with ${dropFlag(one, vanished)}`;
  const notices = plan.rules.dropInput.filter((pattern) => !dropped.some(patternMatcher([pattern])))
    .map((pattern) =>
      `--drop-input ${pattern} names no vanished input whose rows the lake has kept.`
    );
  const recovered = vanished.filter(({ recovered }) => recovered);
  if (recovered.length) {
    notices.push(
      "No input has these recovered rows any more. Those from the tables have each user's and " +
        `artist's details of today:\n${firstFew(recovered.map(vanishedLine))}`,
    );
  }
  const shrunk = vanished.filter(({ fate, changed, earlier }) =>
    fate === "kept" && changed && !earlier
  );
  if (shrunk.length) {
    notices.push(
      `These files have changed, and no longer have these rows. The rows stay, unless you drop them:\n${
        firstFew(shrunk.map(withDropFlag))
      }`,
    );
  }
  const alsoDelivered = dropped.length
    ? vanished.filter(({ fate, uncovered }) => fate === "kept" && uncovered)
    : [];
  if (alsoDelivered.length) {
    notices.push(
      `Some dropped rows stay, because these files delivered them too:\n${
        firstFew(alsoDelivered.map(withDropFlag))
      }`,
    );
  }
  return notices;
}

/** What the operator should know after a run with another `--adapter`, `--field` or `--play-page`. */
export function mappingNotices(
  { plan }: Draft,
  vanished: VanishedFile[],
): string[] {
  if (!plan.mappingChanged) return [];
  const { base, job } = plan;
  const notices = [];
  const kept = vanished.filter(({ fate }) => fate === "kept");
  const isReadapted = !isSameAdapter(base.options.adapter, job.options.adapter);
  if (kept.length && (isReadapted || remappedColumns(plan, "logs").includes("ts"))) {
    notices.push(
      `If a present file has the events of these under other times${
        isReadapted ? " or titles" : ""
      }, ` +
        "they are now doubled, and " +
        `this removes the old ones:\n${
          firstFew(kept.toReversed().map((one) => dropFlag(one, vanished)))
        }`,
    );
  }
  const pages = [...new Set([...playPagesOf(job.options), ...playPagesOf(base.options)])];
  const now = playPagesOf(job.options);
  const hadPlays = Object.values(base.days).some(({ plays }) => plays > 0);
  if (hadPlays && !now.includes("*") && pages.length > now.length) {
    notices.push(
      "Events of the earlier play pages are no longer plays, though they stay in events. To have " +
        `them as plays again, give: ${
          pages.map((page) => `--play-page ${shellWord(page)}`).join(" ")
        }`,
    );
  }
  return notices;
}
