/** The flags, progress display and output that all commands that write to a lake share. */
import type { RunOptions } from "../../lib/execution/run_options.ts";
import type { Arguments } from "./arguments.ts";
import { stopSignal } from "./command.ts";
import { type Flags, JSON_FLAG } from "./flags.ts";
import { ProgressDisplay } from "./progress.ts";

export const WRITING_FLAGS: Flags = {
  ...JSON_FLAG,
  lease: {
    value: "SECONDS",
    help: "how long a dead run holds a lake on S3 (default 60)",
    config: [],
  },
};

/** Shows the work's progress and notices, lets Ctrl-C stop it, and prints its result. */
export async function runWriter<Result>(
  args: Arguments,
  work: (options: RunOptions) => Promise<Result>,
  describe: (result: Result) => string,
): Promise<void> {
  let result;
  {
    using display = new ProgressDisplay();
    result = await work({
      s3: args.s3(),
      lease: args.number("lease"),
      signal: stopSignal(),
      onProgress: (progress) => display.update(progress),
      onNotice: (message) => display.notice(message),
    });
  }
  console.log("%s", args.on("json") ? JSON.stringify(result) : describe(result));
}
