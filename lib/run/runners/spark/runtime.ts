/**
 * Builds and caches the runtime: the archive that Spark sends to its executors. It holds Deno, the
 * code that `executor.ts` imports, its npm packages and a launcher script. The packages are in a
 * plain `node_modules` folder, so Deno needs no cache and no network there.
 */
import { createHash } from "node:crypto";
import { createWriteStream } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, relative } from "node:path";
import { pipeline } from "node:stream/promises";
import { renamePath } from "../../../support/busy_files.ts";
import { messageOf, SparkifyError } from "../../../support/errors.ts";
import { unlessAbsent } from "../../../support/missing_files.ts";
import { diskError } from "../../../support/storage/disk.ts";
import { openSpool } from "../../../support/storage/spool.ts";
import { type Platform, PLATFORM_SETTING, PLATFORMS } from "./platforms.ts";
import { filesBelow, PROJECT, runtimeFiles } from "./runtime_files.ts";
import { MESSAGE_PREFIX } from "./spark_failure.ts";

/** The cache keeps this many of the most recently used archives. */
const MAX_CACHED_ARCHIVES = 6;
const ENTRY = relative(PROJECT, join(import.meta.dirname!, "executor.ts"));
/** No import leads to the modules of the threads that an executor starts when it plans a run. */
const THREADS = ["lib/lake/manifest/song_files_thread.ts"];

/** Returns the shell script that checks an executor's platform and starts `executor.ts`. */
function launcher(platform: Platform): string {
  const cases = Object.entries(PLATFORMS).map(([name, { uname }]) => `"${uname}") here=${name};;`);
  return `#!/bin/sh
home=$(dirname "$0")
refuse() { printf '${MESSAGE_PREFIX}%s\\n' "$@" >&2; cat >/dev/null; exit 1; }
here=$(uname -sm)
case $here in ${cases.join(" ")} esac
[ "$here" = ${platform} ] || refuse "The runtime is for ${platform}, but an executor runs on $here." \\
  "Add --spark-conf ${PLATFORM_SETTING}=$here. All executors must be of one platform."
"$home/deno" --version >/dev/null || refuse "Deno does not start on the executor $(uname -n)." \\
  "On Linux it needs glibc 2.27 or later, and Spark's work folder must allow programs to run."
# Spark removes its work folder when the application ends.
mkdir -p sparkify-scratch
export TMPDIR="$PWD/sparkify-scratch" DENO_DIR="$PWD/sparkify-scratch/deno"
export DENO_NO_UPDATE_CHECK=1 NO_COLOR=1
# Spark sets OMP_NUM_THREADS to the cores of one task.
export POLARS_MAX_THREADS="\${POLARS_MAX_THREADS:-\${OMP_NUM_THREADS:-1}}"
exec "$home/deno" run -A --cached-only --no-lock --node-modules-dir=manual \\
  --v8-flags=--expose-gc --config "$home/deno.json" "$home/${ENTRY}" "$@"
`;
}

/** Returns a hash of the code and dependencies, which is all that decides what a task does. */
export function codeVersion(): string {
  const digest = createHash("sha256");
  const code = filesBelow(join(PROJECT, "lib")).map((path) => relative(PROJECT, path))
    .filter((name) => /\.(ts|json)$/.test(name) && !/_test\.ts$|^lib\/testing\//.test(name));
  for (const name of [...code, "deno.lock"]) {
    digest.update(`${name}\0`).update(Deno.readFileSync(join(PROJECT, name)));
  }
  return digest.digest("hex").slice(0, 16);
}

async function writeArchive(path: string, platform: Platform, signal?: AbortSignal): Promise<void> {
  const { create } = await import("tar");
  using spool = openSpool();
  const root = spool.next("");
  for (const [name, from] of await runtimeFiles([ENTRY, ...THREADS], platform, signal)) {
    Deno.mkdirSync(dirname(join(root, name)), { recursive: true });
    Deno.copyFileSync(from, join(root, name));
  }
  Deno.writeTextFileSync(join(root, "run"), launcher(platform));
  for (const program of ["run", "deno"]) Deno.chmodSync(join(root, program), 0o755);
  // Spark refuses an archive that has the entry `./`.
  const names = [...Deno.readDirSync(root)].map(({ name }) => name);
  const archive = create({ cwd: root, gzip: { level: 1 }, portable: true }, names);
  await pipeline(archive, createWriteStream(path), { signal });
}

function pruneCache(cache: string): void {
  const usedAt = (path: string): number => +(unlessAbsent(() => Deno.statSync(path))?.mtime ?? 0);
  const archives = filesBelow(cache).filter((path) => path.includes("sparkify-runtime-"));
  for (const path of archives.sort((a, b) => usedAt(b) - usedAt(a)).slice(MAX_CACHED_ARCHIVES)) {
    unlessAbsent(() => Deno.removeSync(path));
  }
}

/** Returns the path of the archive for a platform, and builds it unless the cache has it. */
export async function runtimeFor(platform: Platform, signal?: AbortSignal): Promise<string> {
  const cache = join(Deno.env.get("XDG_CACHE_HOME") || join(homedir(), ".cache"), "sparkify");
  const path = join(
    cache,
    `sparkify-runtime-${platform}-${Deno.version.deno}-${codeVersion()}.tgz`,
  );
  const partial = `${path}.${crypto.randomUUID()}`;
  try {
    if (!unlessAbsent(() => Deno.statSync(path))) {
      Deno.mkdirSync(cache, { recursive: true });
      await writeArchive(partial, platform, signal);
      renamePath(partial, path);
      pruneCache(cache);
    }
    Deno.utimeSync(path, new Date(), new Date());
    return path;
  } catch (error) {
    unlessAbsent(() => Deno.removeSync(partial));
    signal?.throwIfAborted();
    if (error instanceof SparkifyError) throw error;
    const cause = messageOf(diskError("write", path, error));
    throw new SparkifyError(`${cause} XDG_CACHE_HOME chooses another folder.`, { cause: error });
  }
}
