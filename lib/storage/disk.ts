import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { delimiter, dirname, join, sep } from "node:path";
import { breathe } from "../base/concurrency.ts";
import { messageOf, SparkifyError } from "../base/errors.ts";
import { byKey, CHANGED, type Entry, type Store } from "./store.ts";

/** Ends the name of a file that `swap` has not yet put in place. */
export const PARTIAL_SUFFIX = ".partial";

/** Explains a failure of the file system, whether Deno or Polars met it. */
export function diskError(action: string, path: string, error: unknown): SparkifyError {
  if (error instanceof SparkifyError) return error;
  const message = messageOf(error);
  const cause = /no space left|quota exceeded|not enough space/i.test(message)
    ? "the disk is full. Free some space and run again"
    : message.replace(/ \(os error \d+\).*/s, "");
  return new SparkifyError(`Cannot ${action} ${path}: ${cause}.`, { cause: error });
}

function isAbsent(error: unknown): boolean {
  return error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory;
}

export function unlessAbsent<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!isAbsent(error)) throw error;
  }
}

/** The first of these programs that is on the PATH. */
export function which(...names: string[]): string | undefined {
  const folders = (Deno.env.get("PATH") ?? "").split(delimiter).filter(Boolean);
  return names.flatMap((name) => folders.map((folder) => join(folder, name)))
    .find((path) => unlessAbsent(() => Deno.statSync(path))?.isFile);
}

function entryOf(key: string, info: Deno.FileInfo): Entry {
  const modified = info.mtime?.getTime() ?? 0;
  return { key, size: info.size, version: `${info.size}-${modified}`, modified };
}

/** Removes `folder` and its parents, up to but not including `root`, while they are empty. */
export function pruneFolders(folder: string, root: string): void {
  try {
    for (; folder.length > root.length; folder = dirname(folder)) Deno.removeSync(folder);
  } catch {
    // Not empty, so it stays.
  }
}

function readRange(path: string, entry: Entry, start: number, bytes: Uint8Array): Uint8Array {
  using file = Deno.openSync(path);
  if (start) file.seekSync(start, Deno.SeekMode.Start);
  for (let filled = 0; filled < bytes.length;) {
    const read = file.readSync(bytes.subarray(filled));
    if (!read) throw new Error(CHANGED);
    filled += read;
  }
  if (entryOf("", file.statSync()).version !== entry.version) throw new Error(CHANGED);
  return bytes;
}

async function walk(root: string, folder: string, followLinks: boolean): Promise<Entry[]> {
  const entries: Entry[] = [];
  const followed = new Set<string>();
  const folders = [folder && `${folder}/`];
  for (const prefix of folders) {
    for (const child of unlessAbsent(() => [...Deno.readDirSync(root + prefix)]) ?? []) {
      const key = prefix + child.name;
      if (child.isDirectory) {
        folders.push(`${key}/`);
        continue;
      }
      const path = root + key;
      const info = unlessAbsent(() => Deno.statSync(path)) ??
        unlessAbsent(() => Deno.lstatSync(path));
      if (info?.isDirectory && followLinks) {
        const target = Deno.realPathSync(path) + sep;
        const loops = (Deno.realPathSync(root + prefix) + sep).startsWith(target);
        if (!loops && !followed.has(target)) folders.push(`${key}/`);
        followed.add(target);
      } else if (info) entries.push(entryOf(key, info));
    }
    await breathe();
  }
  return entries.sort(byKey);
}

/** A store on a local folder. Calls are synchronous inside: for small files that is far faster. */
export function diskStore(root: string): Store {
  const base = root.endsWith(sep) ? root : root + sep;
  const locate = (key: string): string => key ? base + key : root;

  function attempt<T>(action: string, key: string, work: (path: string) => T): Promise<T> {
    try {
      return Promise.resolve(work(locate(key)));
    } catch (error) {
      return Promise.reject(diskError(action, locate(key), error));
    }
  }

  function load(path: string): { bytes: Uint8Array; version: string } | undefined {
    const bytes = unlessAbsent(() => Deno.readFileSync(path));
    return bytes && { bytes, version: hash("sha256", bytes) };
  }

  const makeParent = (path: string): void => Deno.mkdirSync(dirname(path), { recursive: true });

  return {
    local: true,
    concurrency: 1,
    locate,
    list: (folder, options) =>
      walk(base, folder, options?.followLinks ?? false).catch((error: unknown) => {
        throw diskError("list", locate(folder), error);
      }),
    children: () =>
      attempt(
        "list",
        "",
        (path) =>
          (unlessAbsent(() => [...Deno.readDirSync(path)]) ?? []).map(({ name }) =>
            unlessAbsent(() => Deno.statSync(base + name))?.isDirectory ? `${name}/` : name
          ).sort(),
      ),
    stat: (key) =>
      attempt("read", key, (path) => {
        const info = unlessAbsent(() => Deno.statSync(path));
        return info?.isFile ? entryOf(key, info) : undefined;
      }),
    read: (entry, start, end, into = Buffer.allocUnsafe(end - start)) =>
      attempt(
        "read",
        entry.key,
        (path) => readRange(path, entry, start, into.subarray(0, end - start)),
      ),
    load: (key) => attempt("read", key, load),
    put: (key, bytes) =>
      attempt("write", key, (path) => {
        makeParent(path);
        Deno.writeFileSync(path, bytes);
      }),
    swap: (key, bytes, expected) =>
      attempt("write", key, (path) => {
        if ((load(path)?.version ?? null) !== expected) return undefined;
        makeParent(path);
        const partial = path + PARTIAL_SUFFIX;
        try {
          Deno.writeFileSync(partial, bytes);
          {
            using file = Deno.openSync(partial, { write: true });
            file.syncDataSync();
          }
          Deno.renameSync(partial, path);
        } finally {
          unlessAbsent(() => Deno.removeSync(partial));
        }
        return hash("sha256", bytes);
      }),
    promote: (from, to) =>
      attempt("write", to, (path) => {
        makeParent(path);
        Deno.renameSync(locate(from), path);
        pruneFolders(dirname(locate(from)), root);
      }),
    promoteFolder: (from, to) =>
      attempt("write", to, (path) => {
        if (unlessAbsent(() => Deno.lstatSync(path))) return false;
        makeParent(path);
        Deno.renameSync(locate(from), path);
        pruneFolders(dirname(locate(from)), root);
        return true;
      }),
    async remove(keys) {
      for (const key of keys) {
        await attempt("remove", key, (path) => {
          unlessAbsent(() => Deno.removeSync(path));
          pruneFolders(dirname(path), root);
        });
        await breathe();
      }
    },
    removeFolder: (folder) =>
      attempt("remove", folder, (path) => {
        unlessAbsent(() => Deno.removeSync(path, { recursive: true }));
        pruneFolders(dirname(path), root);
      }),
  };
}
