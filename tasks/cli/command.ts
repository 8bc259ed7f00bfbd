/** Runs a command: handles `--help` and Ctrl-C, prints errors, and chooses the exit status. */
import project from "../../deno.json" with { type: "json" };
import { LockedError, SparkifyError, UsageError } from "../../lib/support/errors.ts";
import { printable } from "../../lib/support/text.ts";
import { Arguments } from "./arguments.ts";
import { parse, type Usage } from "./flags.ts";
import { helpText } from "./help.ts";

export const VERSION = `sparkify ${project.version}`;

export interface Command extends Usage {
  /** Does the work, and returns the exit status if it is not 0. */
  run(args: Arguments): Promise<number | void>;
}

/** Prints to standard error, keeping line breaks but no other control characters. */
export function warn(message: string): void {
  console.error("%s", message.split("\n").map(printable).join("\n"));
}

/** Runs a command and returns its exit status. `name` is how the user calls it. */
export async function runCommand(name: string, command: Command, args: string[]): Promise<number> {
  try {
    if (args.includes("--help") || args.includes("-h")) console.log(helpText(name, command));
    else if (args.includes("--version")) console.log(VERSION);
    else return await command.run(new Arguments(parse(args, command), command.flags)) ?? 0;
    return 0;
  } catch (error) {
    if (error instanceof Deno.errors.BrokenPipe) return 0; // as with `| head`
    if (!(error instanceof SparkifyError)) throw error;
    warn(error.message);
    if (!(error instanceof UsageError)) return error instanceof LockedError ? 3 : 1;
    warn(`See ${name} --help.`);
    return 2;
  }
}

export const STOP_SIGNALS: Deno.Signal[] = Deno.build.os === "windows"
  ? ["SIGINT"]
  : ["SIGINT", "SIGTERM"];

/** Aborts at the first Ctrl-C or SIGTERM. A second one ends the process at once. */
export function stopSignal(): AbortSignal {
  const stop = new AbortController();
  let firstSignalAt = 0;
  for (const name of STOP_SIGNALS) {
    Deno.addSignalListener(name, () => {
      // `deno task` and `npx` pass on a signal that the whole process group has already had.
      if (firstSignalAt && Date.now() - firstSignalAt > 1000) Deno.exit(1);
      if (firstSignalAt) return;
      firstSignalAt = Date.now();
      warn("Stopping. A publish that has begun is finished first.");
      stop.abort(new SparkifyError(`Stopped by ${name}.`));
    });
  }
  return stop.signal;
}
