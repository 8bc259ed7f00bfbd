/** The `erase` command, which removes users from a lake and from its earlier versions. */
import { erase, type EraseResult } from "../lib/commands/erase.ts";
import { count, firstFew } from "../lib/support/text.ts";
import type { Command } from "./cli/command.ts";
import { LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";
import { DRY_RUN, modelLines, summary } from "./cli/summary.ts";
import { runWriter, WRITING_FLAGS } from "./cli/writing.ts";

function headline(
  { status, erasure: { lifted, notFound, files }, removedEvents }: EraseResult,
  lifting: boolean,
): string {
  if (lifting) {
    return `${status === "dry-run" ? "Would lift" : "Lifted"} the erasure of ${
      count(lifted, "id")
    }`;
  }
  if (removedEvents || files) return "Erased";
  return notFound ? "Found nobody to erase" : "Already erased: checked the lake";
}

function describe(result: EraseResult, lifting: boolean): string {
  const { users, rejects, files, reports, blanked } = result.erasure;
  const isDryRun = result.status === "dry-run";
  const opening = isDryRun ? DRY_RUN : summary(result, headline(result, lifting));
  if (lifting) {
    return [
      isDryRun ? `${opening} ${headline(result, lifting)}.` : opening,
      "Later runs let their events in. To read those that the logs still have, run etl --full.",
    ].join("\n");
  }
  const removed = `${count(users, "user")}, ${count(result.removed, "play")}, ` +
    `${count(result.removedEvents - result.removed, "other event")} and ${
      count(rejects, "rejected record")
    }`;
  const rewritten = `${count(files, "file")} of this and earlier versions`;
  return [
    opening,
    isDryRun
      ? `It would remove ${removed}, and rewrite ${rewritten}.`
      : `Removed ${removed}. Rewrote ${rewritten}, and ${count(reports, "run report")}.`,
    ...isDryRun ? modelLines(result).map((line) => `Model ${line}`) : [],
    ...blanked
      ? [
        `${count(blanked, "rejected record")} of unknown users ${
          isDryRun ? "would lose" : "lost"
        } their text.`,
      ]
      : [],
    "Out of its reach, and left to you:",
    firstFew(result.unreached, undefined, Infinity),
  ].join("\n");
}

export const command: Command = {
  summary: "Removes a user from a lake and its earlier versions, for good.",
  flags: {
    ...LAKE_FLAG,
    user: { value: "ID", help: "a user_id; may be repeated", config: [] },
    "lift": { value: "ID", help: "let this id's events in again; may be repeated" },
    "dry-run": { help: "say what would leave, and change nothing" },
    ...WRITING_FLAGS,
    ...S3_FLAGS,
  },
  examples: [
    "--user 26",
    "--lake s3://analytics/lake --user 26 --user 49",
    "--user 26 --dry-run",
    "--lift 26",
  ],
  run(args) {
    const ids = { user: args.list("user"), lift: args.list("lift") };
    // A `user` in the config file or the environment must not stand in the way of a lift.
    if (ids.lift && !args.all("user").length) ids.user = undefined;
    return runWriter(
      args,
      (options) => erase(args.lake(), { ...options, ...ids, dryRun: args.on("dry-run") }),
      (result) => describe(result, !!ids.lift),
    );
  },
};
