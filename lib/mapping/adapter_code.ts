/**
 * Turns the value of `--adapter` into what the lake remembers, and that into functions to call.
 *
 * The lake knows an adapter file only by its hash. The file's text stays in the memory of the
 * thread that read it, and is handed to worker threads and Spark's executors apart from the job,
 * which passes through the lake. So nothing that is stored in a lake can become code.
 */
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { basename, join } from "node:path";
import { pathToFileURL } from "node:url";
import { removePath } from "../support/busy_files.ts";
import { SparkifyError, UsageError } from "../support/errors.ts";
import { suggestion } from "../support/suggestion.ts";
import { BUILT_IN_ADAPTERS } from "./built_in_adapters.ts";
import { LOG_INPUT, normalizeKey } from "./input_schema.ts";

/** What the lake remembers of an adapter. */
export interface AdapterId {
  /** A built-in adapter's name, or a file's name without its folder. */
  name: string;
  /** Of a file's text. */
  sha256?: string;
  /** The keys that its events are expected to have. They are known before any input is read. */
  gives: string[];
}

/** A built-in adapter's name, the path of a file, `none`, or a file that has been read already. */
export type AdapterOption = string | { name: string; code: string };

/** Returns an event or a song, a list of them, or null for a record that is neither. */
export type AdapterFunction = (record: object) => unknown;

type AdapterModule = Partial<Record<"event" | "song", AdapterFunction>>;

const codeByHash = new Map<string, string>();
const moduleByHash = new Map<string, Promise<AdapterModule>>();

/** Makes an adapter file's text available in this thread, and returns its hash. */
export function provideCode(code: string): string {
  // Git may check a file out with either line ending.
  const sha256 = hash("sha256", code.replaceAll("\r\n", "\n"));
  codeByHash.set(sha256, code);
  return sha256;
}

/** The text to hand to another thread or process, if the adapter is a file that was given. */
export function codeOf(adapter?: AdapterId): string | undefined {
  return codeByHash.get(adapter?.sha256 ?? "");
}

export function isSameAdapter(a?: AdapterId, b?: AdapterId): boolean {
  return (a?.sha256 ?? a?.name) === (b?.sha256 ?? b?.name);
}

/** What messages call an adapter. */
export function adapterLabel(adapter?: AdapterId): string {
  if (!adapter) return "none";
  return adapter.name + (adapter.sha256 ? ` (${adapter.sha256.slice(0, 8)})` : "");
}

/** The keys of events that a text names. Reading one, as in `record.length`, does not count. */
function keysNamedIn(code: string): string[] {
  const words = code.replace(/^\s*(\/\/.*|\/\*[^]*?\*\/)|\bfunction \w+/gm, "")
    .match(/(?<!\w|(?<!\.)\.)\w+|(?<=\.)\w+(?=\s*(\?\?|\|\|)?=[^=])/g) ?? [];
  const named = new Set(words.map(normalizeKey));
  return LOG_INPUT.fields.map(({ key }) => key).filter((key) => named.has(normalizeKey(key)));
}

function readAdapterFile(path: string): { name: string; code: string } {
  if (/^\w+:\/\//.test(path)) {
    throw new UsageError(`--adapter ${path}: an adapter must be a file on this machine.`);
  }
  if (!isAdapterPath(path)) {
    const names = [...BUILT_IN_ADAPTERS.keys()];
    throw new UsageError(
      `--adapter ${path} is not built in.${suggestion(path, names)} ` +
        `Give one of ${names.join(", ")}, or a file such as ours.ts.`,
    );
  }
  try {
    return { name: basename(path), code: Deno.readTextFileSync(path) };
  } catch (error) {
    throw new UsageError(`Cannot read the adapter ${path}: ${(error as Error).message}`);
  }
}

/** Whether a value of `--adapter` is meant as a file, and not as a name. */
export function isAdapterPath(text: string): boolean {
  return /[\\/]|\.[cm]?[jt]s$/i.test(text);
}

/** Returns the adapter of a run, from its option and from the one that the lake remembers. */
export function chooseAdapter(
  given?: AdapterOption,
  remembered?: AdapterId,
): AdapterId | undefined {
  if (!given && remembered?.sha256) {
    throw new SparkifyError(
      `This lake is built with the adapter ${
        adapterLabel(remembered)
      }. A lake stores no code, so ` +
        "give that file on every run, with --adapter FILE or in the config file. To read the " +
        "input without an adapter, give --adapter none.",
    );
  }
  const option = given || remembered?.name || "none";
  if (typeof option === "string") {
    const name = option.toLowerCase();
    if (name === "none") return undefined;
    const builtIn = BUILT_IN_ADAPTERS.get(name);
    if (builtIn) return { name, gives: builtIn.gives };
    if (!given) throw new SparkifyError(`This sparkify lacks the lake's adapter, ${option}.`);
  }
  const { name, code } = typeof option === "string" ? readAdapterFile(option) : option;
  return { name, sha256: provideCode(code), gives: keysNamedIn(code) };
}

async function importCode(code: string): Promise<AdapterModule> {
  if (!Deno.build.standalone) {
    return await import(
      `data:application/typescript;base64,${Buffer.from(code).toString("base64")}`
    );
  }
  // A compiled program strips the types only from a module on disk.
  const folder = await Deno.makeTempDir();
  try {
    await Deno.writeTextFile(join(folder, "adapter.ts"), code);
    return await import(pathToFileURL(join(folder, "adapter.ts")).href);
  } finally {
    removePath(folder, { recursive: true });
  }
}

async function loadFile(adapter: AdapterId): Promise<AdapterModule> {
  const { name } = adapter;
  const code = codeOf(adapter);
  if (code === undefined) throw new SparkifyError(`This run was not given the adapter ${name}.`);
  const module = await importCode(code).catch((error) => {
    const cause = String(error?.message ?? error).replace(/data:application\/[^\s:"']*/g, name);
    const advice = /^\s*import\b/m.test(code) ? "\nAn adapter can import only node: modules." : "";
    throw new UsageError(`Cannot load the adapter ${name}: ${cause}${advice}`);
  });
  const exported = [module.event, module.song].filter((one) => one !== undefined);
  if (exported.length && exported.every((one) => typeof one === "function")) return module;
  throw new UsageError(`The adapter ${name} must export a function named event or song, or both.`);
}

/** Returns an adapter's functions. A file's code runs once in each thread. */
export async function loadAdapter(adapter?: AdapterId): Promise<AdapterModule> {
  if (!adapter?.sha256) return { event: BUILT_IN_ADAPTERS.get(adapter?.name ?? "")?.event };
  const loading = moduleByHash.getOrInsertComputed(adapter.sha256, () => loadFile(adapter));
  return await loading.catch((error) => {
    moduleByHash.delete(adapter.sha256!);
    throw error;
  });
}
