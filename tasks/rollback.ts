/** The `rollback` command, which returns a lake to an earlier version. */
import { firstFew } from "../lib/base/text.ts";
import { versionLine } from "../lib/lake/history.ts";
import { rollback } from "../lib/operations/rollback.ts";
import type { Command } from "./cli/command.ts";
import { LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";
import { summary } from "./cli/summary.ts";
import { runWriter, WRITING_FLAGS } from "./cli/writing.ts";

export const command: Command = {
  summary: "Returns a lake to an earlier version.",
  flags: {
    ...LAKE_FLAG,
    to: { value: "RUN", help: "a version that status lists (default: the one before this)" },
    ...WRITING_FLAGS,
    ...S3_FLAGS,
  },
  examples: ["", "--lake s3://analytics/lake --to 20270301T031700412Z-5e1c09ab"],
  run: (args) =>
    runWriter(
      args,
      (options) => rollback(args.lake(), { ...options, to: args.text("to") }),
      (result) =>
        [
          summary(result, `Returned the lake to run ${result.to}`),
          "It can return to these, with --to RUN:",
          firstFew(result.versions.map(versionLine), undefined, 20),
          ...result.next,
        ].join("\n"),
    ),
};
