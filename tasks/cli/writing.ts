/** The flags, progress display and output that all commands that write to a lake share. */
import type { RunOptions } from "../../lib/lake/writing/run_options.ts";
import { ModelsFailedError } from "../../lib/models/models_failed.ts";
import type { Arguments } from "./arguments.ts";
import { stopSignal } from "./command.ts";
import { type Flags, JSON_FLAG, S3_HEADING } from "./flags.ts";
import { ProgressDisplay } from "./progress.ts";

export const WRITING_FLAGS: Flags = {
  ...JSON_FLAG,
  models: {
    value: "FOLDER",
    help: "your own tables, in SQL or TypeScript; none removes them",
    config: [],
  },
  lease: {
    value: "SECONDS",
    help: "how long a dead run holds a lake on S3 (default 60)",
    group: S3_HEADING,
    config: [],
  },
};

/** Shows the work's progress and notices, lets Ctrl-C stop it, and prints its result. */
export async function runWriter<Result>(
  args: Arguments,
  work: (options: RunOptions) => Promise<Result>,
  describe: (result: Result) => string,
): Promise<void> {
  const print = (result: Result): void =>
    console.log("%s", args.on("json") ? JSON.stringify(result) : describe(result));
  let result;
  try {
    using display = new ProgressDisplay();
    result = await work({
      s3: args.s3(),
      lease: args.number("lease"),
      models: args.text("models") === "none" ? "none" : args.location("models"),
      signal: stopSignal(),
      onProgress: (progress) => display.update(progress),
      onNotice: (message) => display.notice(message),
    });
  } catch (error) {
    if (error instanceof ModelsFailedError) print(error.result as Result);
    throw error;
  }
  print(result);
}
