/**
 * Lists the files that Spark's executors need to run our code: Deno, our modules and their npm
 * packages. If the executors are of another platform, Deno downloads that platform's binaries.
 */
import { join, relative } from "node:path";
import { SparkifyError } from "../../../support/errors.ts";
import { unlessAbsent } from "../../../support/missing_files.ts";
import { which } from "../../../support/which.ts";
import { ownPlatform, type Platform, PLATFORMS } from "./platforms.ts";

export const PROJECT: string = join(import.meta.dirname!, "../../../..");

const NEVER_LOADED = /\.(d\.[cm]?ts|map)$|\/(readme|changelog)\.md$/i;

/** The parts of the output of `deno info --json` that are used here. */
interface ModuleGraph {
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
    const message = new TextDecoder().decode(stderr).trim().replace(/\/\/[^/\s]+@/g, "//");
    throw new SparkifyError(
      `Cannot get the parts of the runtime for Spark's executors:\n${message}`,
    );
  };
}

/**
 * Returns the id of each package, by its folder in the archive. As with npm, a package goes in the
 * top `node_modules`, unless another version is in the way. Then it goes below its dependent.
 */
function packageFolders(
  { modules, npmPackages }: ModuleGraph,
  platform: Platform,
): Map<string, string> {
  const { npm } = JSON.parse(Deno.readTextFileSync(join(PROJECT, "deno.lock")));
  const [os, cpu] = platform.split("-");
  const isWanted = (id: string): boolean =>
    !/^@types\/|-musl@/.test(id) && (npm[id]?.os ?? [os]).includes(os) &&
    (npm[id]?.cpu ?? [cpu]).includes(cpu);
  const folders = new Map<string, string>();
  // `parents` are the folders in which an import of the package is looked up, outermost first.
  const queue = modules.flatMap(({ npmPackage: id }) => id ? { id, parents: [""] } : []);
  for (const { id, parents } of queue) {
    if (!isWanted(id)) continue;
    const candidates = parents.map((folder) => join(folder, "node_modules", npmPackages[id].name));
    const found = candidates.findLast((target) => folders.has(target));
    if (found && folders.get(found) === id) continue;
    const target = candidates.at(found ? -1 : 0)!;
    folders.set(target, id);
    const ownParents = [...found ? parents : [""], target];
    queue.push(...npmPackages[id].dependencies.map((id) => ({ id, parents: ownParents })));
  }
  return folders;
}

/** Returns the path of a Deno executable for the platform. */
async function denoFor(deno: RunDeno, platform: Platform): Promise<string> {
  if (platform === ownPlatform() && !Deno.build.standalone) return Deno.execPath();
  const name = `npm:${PLATFORMS[platform].deno}@${Deno.version.deno}`;
  const graph: ModuleGraph = JSON.parse(
    await deno("info", "--json", "--no-config", "--no-lock", name),
  );
  const [found] = Object.values(graph.npmPackages);
  if (found) return join(found.localPath, "deno");
  throw new SparkifyError(`Cannot get ${name}, which Spark's executors need.`);
}

/** Returns the local path of each file that the entry points need, by its name in the archive. */
export async function runtimeFiles(
  entries: string[],
  platform: Platform,
  signal?: AbortSignal,
): Promise<Map<string, string>> {
  const deno = denoCommand(signal);
  const graph: ModuleGraph = { modules: [], npmPackages: {} };
  for (const entry of entries) {
    const own: ModuleGraph = JSON.parse(await deno("info", "--json", "--frozen", entry));
    graph.modules.push(...own.modules);
    Object.assign(graph.npmPackages, own.npmPackages);
  }
  const packages = [...packageFolders(graph, platform)]
    .map(([folder, id]) => [folder, graph.npmPackages[id].localPath]);
  if (packages.some(([, path]) => !unlessAbsent(() => Deno.statSync(path)))) {
    const [os, cpu] = platform.split("-");
    await deno("install", "--frozen", `--os=${os}`, `--arch=${cpu}`, "--entrypoint", ...entries);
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
