/** The `erase` command, which removes users from a lake and from its earlier versions. */
import { count, firstFew } from "../lib/base/text.ts";
import { erase, type EraseResult } from "../lib/operations/erase.ts";
import type { Command } from "./cli/command.ts";
import { LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";
import { summary } from "./cli/summary.ts";
import { runWriter, WRITING_FLAGS } from "./cli/writing.ts";

function describe(result: EraseResult): string {
  const { users, rejects, files, reports } = result.erasure;
  return [
    summary(result, result.status === "updated" ? "Erased" : "Already erased: checked the lake"),
    `Removed ${count(users, "user")}, ${count(result.removed, "play")} and ` +
    `${count(rejects, "rejected record")}. Rewrote ${count(files, "file")} of this and earlier ` +
    `versions, and ${count(reports, "run report")}.`,
    "Out of its reach, and left to you:",
    firstFew(result.unreached, undefined, Infinity),
  ].join("\n");
}

export const command: Command = {
  summary: "Removes a user from a lake and its earlier versions, for good.",
  flags: {
    ...LAKE_FLAG,
    user: { value: "ID", help: "a user_id; may be repeated", config: [] },
    ...WRITING_FLAGS,
    ...S3_FLAGS,
  },
  examples: ["--user 26", "--lake s3://analytics/lake --user 26 --user 49"],
  run: (args) =>
    runWriter(
      args,
      (options) => erase(args.lake(), { ...options, user: args.list("user") ?? [] }),
      describe,
    ),
};
