/** The operating systems and processors that Spark's executors may have, and how to name them. */
import { SparkifyError, UsageError } from "../../../support/errors.ts";

/** The Spark setting that names the executors' platform. */
export const PLATFORM_SETTING = "spark.sparkify.platform";

/** For each platform, named as in npm: what `uname -sm` prints there, and Deno's npm package. */
export const PLATFORMS = {
  "linux-x64": { uname: "Linux x86_64", deno: "@deno/linux-x64-glibc" },
  "linux-arm64": { uname: "Linux aarch64", deno: "@deno/linux-arm64-glibc" },
  "darwin-x64": { uname: "Darwin x86_64", deno: "@deno/darwin-x64" },
  "darwin-arm64": { uname: "Darwin arm64", deno: "@deno/darwin-arm64" },
};

export type Platform = keyof typeof PLATFORMS;

const NAMES = Object.keys(PLATFORMS) as Platform[];

export function ownPlatform(): Platform | undefined {
  const own = `${Deno.build.os}-${Deno.build.arch === "x86_64" ? "x64" : "arm64"}`;
  return NAMES.find((name) => name === own);
}

/** The runtime's programs must be executable, and Windows has no such mark to put in an archive. */
export function refuseWindows(): void {
  if (Deno.build.os !== "windows") return;
  throw new UsageError(
    "--engine spark and --emit-sql do not work on Windows, which cannot make the archive that " +
      "Spark's executors need. Run this command on Linux or macOS, or in WSL.",
  );
}

/** Returns the platform that the user has set with `--spark-conf`, if any. */
export function chosenPlatform(conf: Record<string, string> = {}): Platform | undefined {
  const value = conf[PLATFORM_SETTING];
  if (value === undefined || NAMES.includes(value as Platform)) return value as Platform;
  throw new UsageError(`${PLATFORM_SETTING} is one of ${NAMES.join(", ")}, not "${value}".`);
}

export function platformOf(uname: string): Platform {
  const found = NAMES.find((name) => PLATFORMS[name].uname === uname);
  if (found) return found;
  throw new SparkifyError(
    `Spark's executors run on ${uname}, and sparkify's tasks only on ${NAMES.join(", ")}.`,
  );
}
