/** The `rollback` command, which returns a lake to an earlier version. */
import { rollback, type RollbackResult } from "../lib/commands/rollback.ts";
import { versionLine } from "../lib/lake/history.ts";
import { count, firstFew } from "../lib/support/text.ts";
import type { Command } from "./cli/command.ts";
import { LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";
import { DRY_RUN, modelLines, summary } from "./cli/summary.ts";
import { runWriter, WRITING_FLAGS } from "./cli/writing.ts";

function describe(result: RollbackResult): string {
  const { status, to, removed, removedEvents, versions, next } = result;
  const opening = status === "dry-run"
    ? `${DRY_RUN} Returning to run ${to} would remove ${count(removed, "play")} and ${
      count(removedEvents - removed, "other event")
    }.`
    : summary(result, `Returned the lake to run ${to}`);
  return [
    opening,
    ...status === "dry-run" ? modelLines(result).map((line) => `Model ${line}`) : [],
    "It can return to these, with --to RUN:",
    firstFew(versions.map(versionLine), undefined, 20),
    ...next,
  ].join("\n");
}

export const command: Command = {
  summary: "Returns a lake to an earlier version.",
  flags: {
    ...LAKE_FLAG,
    to: { value: "RUN", help: "a version that status lists (default: the one before this)" },
    "dry-run": { help: "say what would leave, and change nothing" },
    ...WRITING_FLAGS,
    ...S3_FLAGS,
  },
  examples: ["", "--lake s3://analytics/lake --to 20270301T031700412Z-5e1c09ab"],
  run: (args) =>
    runWriter(
      args,
      (options) =>
        rollback(args.lake(), { ...options, to: args.text("to"), dryRun: args.on("dry-run") }),
      describe,
    ),
};
