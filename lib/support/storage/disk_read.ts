/**
 * Lists and reads files on disk, and notices a file that changes after it was listed. This runs
 * once for each input file, so every system call counts.
 */
import { join, sep } from "node:path";
import { yieldToEventLoop } from "../concurrency.ts";
import { isAbsent, unlessAbsent } from "../missing_files.ts";
import { byKey, type Entry, FileChangedError, FileUnreadableError } from "./store.ts";

/**
 * The version of anything but a regular file. It is never opened: a FIFO would wait for a writer.
 */
const IRREGULAR = "irregular";

/**
 * Identifies a file. A deleted file's inode number is soon reused, so the creation time is added.
 */
function identityOf(info: Deno.FileInfo): string {
  return `-${info.ino ?? 0}-${info.birthtime?.getTime() ?? 0}`;
}

export function entryOf(key: string, info: Deno.FileInfo, real?: string): Entry {
  const modified = info.mtime?.getTime() ?? 0;
  // Joining makes one flat string. A template would keep every part, in four times the memory.
  const version = info.isFile
    ? [info.size, "-", modified, "-", info.ctime?.getTime() ?? 0, identityOf(info)].join("")
    : IRREGULAR;
  const entry: Entry = { key, size: info.size, version, modified };
  if (real) entry.real = real;
  // Deno reports the time of the last change in whole seconds, and the kernel's clock lags
  // a little.
  if (info.isFile && Math.abs(Date.now() - Number(info.ctime)) < 1020) entry.unsettled = true;
  return entry;
}

/** Describes what a path leads to, or the link itself if it is dangling. */
function statOrLink(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch {
    return unlessAbsent(() => Deno.lstatSync(path));
  }
}

/** Explains why a listed file cannot be opened. */
function openError(path: string, denied: boolean): Error {
  const info = statOrLink(path);
  if (info?.isSymlink) {
    const target = Deno.readLinkSync(path);
    return new FileUnreadableError(
      path,
      `it is a symbolic link to ${target}, which is missing or out of reach. Mend or remove the link`,
    );
  }
  if (info && !info.isFile) {
    return new FileUnreadableError(path, "it is not a regular file. Move it away");
  }
  return denied
    ? new FileUnreadableError(path, "permission is denied. Let this user read it")
    : new FileChangedError(path);
}

function open(path: string, entry: Entry): Deno.FsFile {
  if (entry.version === IRREGULAR) throw openError(path, false);
  try {
    return Deno.openSync(path);
  } catch (error) {
    const denied = error instanceof Deno.errors.PermissionDenied;
    throw denied || isAbsent(error) ? openError(path, denied) : error;
  }
}

/** Fills `into` from offset `start`. Throws if the file has changed, other than by appending. */
export function readRange(path: string, entry: Entry, start: number, into: Uint8Array): Uint8Array {
  using file = open(path, entry);
  if (start) file.seekSync(start, Deno.SeekMode.Start);
  for (let filled = 0; filled < into.length;) {
    const read = file.readSync(filled ? into.subarray(filled) : into);
    if (!read) throw new FileChangedError(path);
    filled += read;
  }
  const now = file.statSync();
  const appended = now.size > entry.size && entry.version.endsWith(identityOf(now));
  if (!appended && entryOf("", now).version !== entry.version) throw new FileChangedError(path);
  return into;
}

/** The keys from `from` on that sort before `before`. */
export interface KeyBounds {
  from?: string;
  before?: string;
}

/**
 * Lists the files below `root + folder` that are within the bounds, in key order. `root` ends in a
 * separator.
 */
export async function walk(
  root: string,
  folder: string,
  followLinks: boolean,
  { from, before }: KeyBounds = {},
): Promise<Entry[]> {
  const isWithin = (key: string): boolean => (!from || key >= from) && (!before || key < before);
  const mayHold = (prefix: string): boolean => isWithin(prefix) || !!from?.startsWith(prefix);
  const entries: Entry[] = [];
  const followed = new Set<string>();
  const realOf = (key: string): string | undefined =>
    unlessAbsent(() => Deno.realPathSync(root + key));
  const start = followLinks && folder ? realOf(folder) : undefined;
  const linked = start !== undefined && start !== join(realOf("")!, folder);
  const folders = [{ prefix: folder && `${folder}/`, real: linked ? start : undefined }];
  for (const { prefix, real: parent } of folders) {
    for (const child of unlessAbsent(() => [...Deno.readDirSync(root + prefix)]) ?? []) {
      const key = prefix + child.name;
      // `join` would return a string of many parts, in several times the memory.
      let real = parent && (parent.endsWith(sep) ? parent : parent + sep) + child.name;
      if (child.isDirectory) {
        if (mayHold(`${key}/`)) folders.push({ prefix: `${key}/`, real });
        continue;
      }
      if (!isWithin(key)) continue;
      const info = statOrLink(root + key);
      if (!info) continue;
      if (followLinks && child.isSymlink && !info.isSymlink) real = realOf(key);
      if (info.isDirectory && followLinks && real) {
        const loops = (realOf(prefix) + sep).startsWith(join(real, sep));
        if (!loops && !followed.has(real)) folders.push({ prefix: `${key}/`, real });
        followed.add(real);
      } else entries.push(entryOf(key, info, real));
    }
    await yieldToEventLoop();
  }
  return entries.sort(byKey);
}
