/** Asks Deno which files a program needs, and has it fetch those of another platform. */
import { join, relative } from "node:path";
import { SparkifyError } from "../../base/errors.ts";
import { unlessAbsent } from "../../base/missing_files.ts";
import { which } from "../../base/which.ts";
import { ownPlatform, type Platform, PLATFORMS } from "./platforms.ts";

export const PROJECT: string = join(import.meta.dirname!, "../../..");

const NEVER_LOADED = /\.(d\.[cm]?ts|map)$|\/(readme|changelog)\.md$/i;

interface Graph {
  modules: { local?: string; npmPackage?: string }[];
  npmPackages: Record<string, { name: string; dependencies: string[]; localPath: string }>;
}

type RunDeno = (...args: string[]) => Promise<string>;

export function filesBelow(folder: string): string[] {
  return [...Deno.readDirSync(folder)].flatMap(({ name, isDirectory }) =>
    isDirectory ? filesBelow(join(folder, name)) : join(folder, name)
  ).sort();
}

function denoCommand(signal?: AbortSignal): RunDeno {
  const program = Deno.build.standalone ? which("deno") : Deno.execPath();
  if (!program) {
    throw new SparkifyError(
      `To build the runtime for Spark's executors, this binary needs Deno ${Deno.version.deno} ` +
        "on the PATH. Install it from https://deno.com.",
    );
  }
  return async (...args) => {
    const env = { NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1" };
    const { success, stdout, stderr } = await new Deno.Command(program, {
      args: ["--quiet", ...args],
      cwd: PROJECT,
      env,
      signal,
    }).output();
    if (success) return new TextDecoder().decode(stdout);
    // A registry's address may have a password in it.
    const said = new TextDecoder().decode(stderr).trim().replace(/\/\/[^/\s]+@/g, "//");
    throw new SparkifyError(`Cannot get the parts of the runtime for Spark's executors:\n${said}`);
  };
}

/** The id of each package by its folder, laid out as npm would: nested only where names clash. */
function packageFolders({ modules, npmPackages }: Graph, platform: Platform): Map<string, string> {
  const { npm } = JSON.parse(Deno.readTextFileSync(join(PROJECT, "deno.lock")));
  const [os, cpu] = platform.split("-");
  const isWanted = (id: string): boolean =>
    !/^@types\/|-musl@/.test(id) && (npm[id]?.os ?? [os]).includes(os) &&
    (npm[id]?.cpu ?? [cpu]).includes(cpu);
  const folders = new Map<string, string>();
  const queue = modules.flatMap(({ npmPackage: id }) => id ? { id, above: [""] } : []);
  for (const { id, above } of queue) {
    if (!isWanted(id)) continue;
    const places = above.map((folder) => join(folder, "node_modules", npmPackages[id].name));
    const found = places.findLast((place) => folders.has(place));
    if (found && folders.get(found) === id) continue;
    const place = places.at(found ? -1 : 0)!;
    folders.set(place, id);
    const own = [...found ? above : [""], place];
    queue.push(...npmPackages[id].dependencies.map((id) => ({ id, above: own })));
  }
  return folders;
}

async function denoFor(deno: RunDeno, platform: Platform): Promise<string> {
  if (platform === ownPlatform() && !Deno.build.standalone) return Deno.execPath();
  const name = `npm:${PLATFORMS[platform].deno}@${Deno.version.deno}`;
  const graph: Graph = JSON.parse(await deno("info", "--json", "--no-config", "--no-lock", name));
  const [found] = Object.values(graph.npmPackages);
  if (found) return join(found.localPath, "deno");
  throw new SparkifyError(`Cannot get ${name}, which Spark's executors need.`);
}

/** The path on this machine of each file that `entry` needs, by its name in the archive. */
export async function partsOf(
  entry: string,
  platform: Platform,
  signal?: AbortSignal,
): Promise<Map<string, string>> {
  const deno = denoCommand(signal);
  const graph: Graph = JSON.parse(await deno("info", "--json", "--frozen", entry));
  const packages = [...packageFolders(graph, platform)]
    .map(([folder, id]) => [folder, graph.npmPackages[id].localPath]);
  if (packages.some(([, path]) => !unlessAbsent(() => Deno.statSync(path)))) {
    const [os, cpu] = platform.split("-");
    await deno("install", "--frozen", `--os=${os}`, `--arch=${cpu}`, "--entrypoint", entry);
  }
  const code = [join(PROJECT, "deno.json"), ...graph.modules.flatMap(({ local }) => local ?? [])];
  return new Map([
    ["deno", await denoFor(deno, platform)],
    ...code.map((path) => [relative(PROJECT, path), path] as const),
    ...packages.flatMap(([folder, root]) =>
      filesBelow(root).filter((path) => !NEVER_LOADED.test(path))
        .map((path) => [join(folder, relative(root, path)), path] as const)
    ),
  ]);
}
