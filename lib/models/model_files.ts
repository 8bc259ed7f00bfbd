/** Finds the models and checks in a folder, and takes the fingerprint of each without running it. */
import { hash } from "node:crypto";
import { dirname, join, parse, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { MODEL_NAME, type ModelRecord } from "../lake/model_record.ts";
import { SparkifyError } from "../support/errors.ts";
import { unlessAbsent } from "../support/missing_files.ts";
import { isS3 } from "../support/storage/location.ts";
import { TABLE_NAMES } from "../tables/all_tables.ts";

export interface ModelFile {
  /** A model's name, or `checks/NAME`. */
  name: string;
  path: string;
  /** Its path below the folder. */
  source: string;
  text: string;
  /** A hash of its text, and of the local files that it imports. */
  code: string;
  /** Why it cannot be a model, if it cannot. */
  fault?: string;
}

/** A fault in a model or a check. `where` is safe to store, while the message may quote rows. */
export class ModelError extends SparkifyError {
  readonly where: string;

  constructor({ path, source }: ModelFile, line: number | undefined, cause: string) {
    const at = line ? `, line ${line}` : "";
    super(`${path}${at}: ${cause}`);
    this.where = source + at;
  }
}

/** The line on which a pattern first matches, if it does. */
export function lineOf({ text }: ModelFile, pattern: RegExp): number | undefined {
  const at = text.search(pattern);
  return at < 0 ? undefined : text.slice(0, at).split("\n").length;
}

const TAKEN = [...TABLE_NAMES, "runs", "rejects"];
const ENDINGS = /\.(sql|[jt]s)$/i;
const LOCAL_IMPORT = /\b(?:from|import)\s*\(?\s*["'`]((?:\.{0,2}\/|file:)[^"'`]+)["'`]/g;

/** Git may check a file out with either line ending. */
function readText(path: string): string {
  return Deno.readTextFileSync(path).replace(/^\ufeff/, "").replaceAll("\r\n", "\n");
}

/** The text of a module and of every local file that it imports, at any depth. */
function withImports(path: string): string[] {
  const texts = [];
  const paths = new Set([path]);
  for (const one of paths) {
    const text = unlessAbsent(() => Deno.statSync(one))?.isFile ? readText(one) : "";
    texts.push(text);
    for (const [, name] of text.matchAll(LOCAL_IMPORT)) {
      paths.add(name.startsWith("file:") ? fileURLToPath(name) : resolve(dirname(one), name));
    }
  }
  return texts;
}

function filesIn(folder: string, below: string): ModelFile[] {
  const entries = unlessAbsent(() => [...Deno.readDirSync(join(folder, below))]) ?? [];
  return entries.filter(({ isDirectory }) => !isDirectory).map(({ name }) => name)
    .filter((name) => ENDINGS.test(name) && !/^[._]|[._](test|d)\.[jt]s$/.test(name)).sort()
    .map((file) => {
      const path = join(folder, below, file);
      const texts = isSql(file) ? [readText(path)] : withImports(path);
      const code = hash("sha256", JSON.stringify(texts)).slice(0, 16);
      return { name: below + parse(file).name, path, source: below + file, text: texts[0], code };
    });
}

export function isSql(source: string): boolean {
  return /\.sql$/i.test(source);
}

function faultOfName({ name, source }: ModelFile, all: ModelFile[]): string | undefined {
  if (TAKEN.includes(name)) {
    return `the name ${name} is taken by a built-in table. Rename the file.`;
  }
  if (!MODEL_NAME.test(name)) {
    return "a model's name starts with a letter from a to z, and has only those, digits and _. " +
      "Rename the file, or start its name with _ if it is no model.";
  }
  if (name.endsWith("_delta")) {
    return "a name that ends in _delta is kept for the Delta tables that ddl declares. " +
      "Rename the file.";
  }
  const twin = all.find((other) => other.name === name && other.source !== source);
  return twin && `the name ${name} is taken by ${twin.source}. Rename one of the two.`;
}

export interface ModelFolder {
  /** A hash of its path. */
  folder: string;
  models: ModelFile[];
  checks: ModelFile[];
}

/** Throws if the folder is missing, or is probably not the one that the lake's models came from. */
export function findModelFiles(given: string, record: ModelRecord): ModelFolder {
  if (isS3(given)) throw new SparkifyError("--models is a folder on this machine, and not on S3.");
  const folder = resolve(given);
  let models: ModelFile[], checks: ModelFile[];
  try {
    Deno.statSync(folder);
    models = filesIn(folder, "");
    checks = filesIn(folder, "checks/").map((one) =>
      isSql(one.source)
        ? one
        : { ...one, fault: "a check is written in SQL. If this is none, start its name with _." }
    );
  } catch (error) {
    const cause = (error as Error).message.replace(/ \(os error \d+\)/, "");
    throw new SparkifyError(`Cannot read the models in ${folder}: ${cause}. Check --models.`);
  }
  const id = hash("sha256", folder).slice(0, 16);
  const recorded = Object.keys(record.models);
  if (recorded.length && !models.length) {
    throw new SparkifyError(
      `${folder} has no model, and the lake has ${recorded.join(", ")}. Check --models. ` +
        "To remove them all, run etl once with --models none.",
    );
  }
  if (id !== record.folder && !models.some(({ name }) => recorded.includes(name))) {
    if (recorded.length) {
      throw new SparkifyError(
        `${folder} has none of the lake's models, which are ${
          recorded.join(", ")
        }. Check --models. ` +
          "To replace them all, first run etl once with --models none.",
      );
    }
    if (!models.length && !checks.length) {
      throw new SparkifyError(`There is no .sql or .ts file in ${folder}. Check --models.`);
    }
  }
  return {
    folder: id,
    models: models.map((one) => ({ ...one, fault: faultOfName(one, models) })),
    checks,
  };
}
