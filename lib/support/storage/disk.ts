/** The store for a folder on disk, with atomic and durable writes. */
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { basename, dirname, join, sep } from "node:path";
import { removePath, renamePath } from "../busy_files.ts";
import { mapConcurrent, yieldToEventLoop } from "../concurrency.ts";
import { messageOf, SparkifyError } from "../errors.ts";
import { isAbsent, unlessAbsent } from "../missing_files.ts";
import { entryOf, readRange, walk } from "./disk_read.ts";
import type { Store } from "./store.ts";

/** How many files are flushed at once. The file system commits them together. */
const CONCURRENT_FLUSHES = 16;

/** Explains a failure of the file system, whether Deno or Polars met it. */
export function diskError(action: string, path: string, error: unknown): SparkifyError {
  if (error instanceof SparkifyError) return error;
  const message = messageOf(error);
  const cause = /no space left|quota exceeded|not enough space/i.test(message)
    ? "the disk is full. Free some space and run again"
    : message.replace(/ \(os error \d+\).*/s, "");
  return new SparkifyError(`Cannot ${action} ${path}: ${cause}.`, { cause: error });
}

/** Removes `folder` and its parents, up to but not including `root`, while they are empty. */
export function pruneFolders(folder: string, root: string): void {
  try {
    for (; folder.length > root.length; folder = dirname(folder)) Deno.removeSync(folder);
  } catch {
    // Not empty, so it stays.
  }
}

/** Runs a write, and creates the parent folder only if it proves to be missing, which is rare. */
function withParent(path: string, write: () => void): void {
  try {
    write();
  } catch (error) {
    if (!isAbsent(error)) throw error;
    Deno.mkdirSync(dirname(path), { recursive: true });
    write();
  }
}

async function sync(path: string, isFolder: boolean): Promise<void> {
  const windows = Deno.build.os === "windows";
  if (isFolder && windows) return;
  try {
    using file = await Deno.open(path, { read: true, write: windows });
    await file.sync();
  } catch (error) {
    // A parent may be unreadable to this user, and some file systems cannot flush a folder.
    if (isFolder && /permission denied|invalid argument|not supported/i.test(messageOf(error))) {
      return;
    }
    throw diskError("flush", path, error);
  }
}

/** Makes the file `partial` appear at `path`. Returns false if that name is taken. */
function linkIfFree(partial: string, path: string): boolean {
  try {
    Deno.linkSync(partial, path);
  } catch (error) {
    if (error instanceof Deno.errors.AlreadyExists) return false;
    // FAT and some network shares have no hard links. There only the lock keeps writers apart.
    if (unlessAbsent(() => Deno.lstatSync(path))) return false;
    renamePath(partial, path);
  }
  return true;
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
    return bytes && {
      bytes,
      // Few callers ask, and most others hash the file themselves.
      get version(): string {
        return hash("sha256", bytes);
      },
    };
  }

  let lastFolder = "";
  const makeParent = (path: string): void => Deno.mkdirSync(dirname(path), { recursive: true });

  const syncFolders = (paths: string[]): Promise<unknown> =>
    mapConcurrent(paths, CONCURRENT_FLUSHES, (path) => sync(path, true));

  /** Returns every folder that leads to these files, from the root's parent down. */
  function foldersTo(keys: readonly string[]): string[] {
    const folders = new Set(keys.length ? [dirname(root)] : []);
    for (const key of keys) {
      for (let path = dirname(locate(key)); !folders.has(path); path = dirname(path)) {
        folders.add(path);
      }
    }
    return [...folders];
  }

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
        // Thousands of folders are often new, and a write that fails for lack of its folder costs
        // more than creating a folder that already exists.
        if (lastFolder !== dirname(path)) makeParent(path);
        lastFolder = dirname(path);
        withParent(path, () => Deno.writeFileSync(path, bytes));
      }),
    async swap(key, bytes, expected) {
      const written = await attempt("write", key, (path) => {
        if ((load(path)?.version ?? null) !== expected) return false;
        const name = `${crypto.randomUUID().slice(0, 8)}-${basename(path)}.partial`;
        const partial = join(dirname(path), name);
        try {
          withParent(path, () => Deno.writeFileSync(partial, bytes, { createNew: true }));
          {
            using file = Deno.openSync(partial, { write: true });
            file.syncDataSync();
          }
          if (expected === null) return linkIfFree(partial, path);
          renamePath(partial, path);
          return true;
        } finally {
          unlessAbsent(() => removePath(partial));
        }
      });
      if (!written) return undefined;
      // A new file's folders may be new too.
      await syncFolders(expected === null ? foldersTo([key]) : [dirname(locate(key))]);
      return hash("sha256", bytes);
    },
    async flush(keys) {
      await mapConcurrent(
        [...new Set(keys)],
        CONCURRENT_FLUSHES,
        (key) => sync(locate(key), false),
      );
      await syncFolders(foldersTo(keys));
    },
    promote: (from, to) =>
      attempt("write", to, (path) => {
        makeParent(path);
        renamePath(locate(from), path);
        pruneFolders(dirname(locate(from)), root);
      }),
    promoteFolder: (from, to) =>
      attempt("write", to, (path) => {
        if (unlessAbsent(() => Deno.lstatSync(path))) return false;
        makeParent(path);
        renamePath(locate(from), path);
        pruneFolders(dirname(locate(from)), root);
        return true;
      }),
    async remove(keys) {
      for (const key of keys) {
        await attempt("remove", key, (path) => {
          unlessAbsent(() => removePath(path));
          pruneFolders(dirname(path), root);
        });
        await yieldToEventLoop();
      }
    },
    removeFolder: (folder) =>
      attempt("remove", folder, (path) => {
        unlessAbsent(() => removePath(path, { recursive: true }));
        pruneFolders(dirname(path), root);
      }),
  };
}
