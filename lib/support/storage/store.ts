/**
 * The storage interface through which input and lakes are read and written, and the errors that
 * concern a single file. It has two implementations: a folder on disk, and a prefix on S3.
 */
import { SparkifyError } from "../errors.ts";

/** A file as a listing shows it. */
export interface Entry {
  /** The path below the store's root, with `/` between folders. S3 folder markers end in `/`. */
  key: string;
  size: number;
  /** Changes when the content does: the ETag, or on disk the size, the times and the inode. */
  version: string;
  /** Milliseconds since 1970. */
  modified: number;
  /**
   * Set if the object is listed as in Glacier, with no restored copy. Only a read can confirm it: a
   * listing does not show the archives of Intelligent-Tiering, and some stores serve Glacier
   * objects at once.
   */
  archived?: true;
  /** Set if the file changed so recently that another change now might not alter its version. */
  unsettled?: true;
  /** The resolved path, if `followLinks` reached it through a link below the root. */
  real?: string;
}

/** A whole file, with the version that {@linkcode Store.swap} takes. */
export interface LoadedFile {
  bytes: Uint8Array;
  version: string;
}

/** A folder on disk or a prefix on S3. The key `""` is the root itself. */
export interface Store {
  /** True on disk, where `locate` returns paths. */
  readonly local: boolean;
  /** How many requests are worth having under way at once. */
  readonly concurrency: number;
  /** The absolute path or `s3://` URL of a key. */
  locate(key: string): string;
  /** Every file below a folder, in key order. A link to a folder is a file unless followed. */
  list(folder: string, options?: { followLinks?: boolean }): Promise<Entry[]>;
  /** The names directly in the root. Those of folders end in `/`. */
  children(): Promise<string[]>;
  /** Describes one file, or returns `undefined` if there is none. */
  stat(key: string): Promise<Entry | undefined>;
  /**
   * Reads bytes `start` to `end` of a listed file, into `into` if the store can. Throws
   * `FileChangedError`, `FileArchivedError` or `FileUnreadableError` if the problem is with that
   * one file. On disk, a file that was only appended to since the listing can still be read.
   */
  read(entry: Entry, start: number, end: number, into?: Uint8Array): Promise<Uint8Array>;
  /** Reads a whole file, or returns `undefined` if there is none. */
  load(key: string): Promise<LoadedFile | undefined>;
  /** Writes a file that no reader knows of yet. A crash may leave it cut short. */
  put(key: string, bytes: Uint8Array): Promise<void>;
  /**
   * Compare and swap: writes atomically if the file's version is `expected`, or if `expected` is
   * `null` and there is no file. Returns the new version, or `undefined` if the condition fails. On
   * disk the write is durable on return, and writers that replace a file must hold a lock.
   * An `urgent` swap, which is for the lease itself, waits neither for other writes nor for a guard.
   */
  swap(
    key: string,
    bytes: Uint8Array,
    expected: string | null,
    options?: { urgent: boolean },
  ): Promise<string | undefined>;
  /** Makes these files, and the folders that lead to them, outlast a power cut. */
  flush(keys: readonly string[]): Promise<void>;
  /** Atomically replaces `to` with the content of `from`, which may be gone afterwards. */
  promote(from: string, to: string): Promise<void>;
  /** Moves a folder in one step where that is possible, and returns whether it did. */
  promoteFolder(from: string, to: string): Promise<boolean>;
  /** Removes files, and folders that this leaves empty. A missing file is no error. */
  remove(keys: readonly string[]): Promise<void>;
  /** Removes a folder with all that is in it. */
  removeFolder(folder: string): Promise<void>;
  /**
   * Has `guard` awaited before each attempt at a write or a removal, until it is called with none.
   * An attempt may come minutes after the call that asked for it, when the caller's lease has
   * ended. Only S3 has this.
   */
  guardWrites?(guard?: () => Promise<void>): void;
}

export function byKey(a: { key: string }, b: { key: string }): number {
  return a.key < b.key ? -1 : a.key > b.key ? 1 : 0;
}

/** A file is gone, or is not the version that was listed. */
export class FileChangedError extends SparkifyError {
  constructor(location: string) {
    super(`Cannot read ${location}: it changed while the run was reading it. Run again.`);
  }
}

/** An object is in cold storage. */
export class FileArchivedError extends SparkifyError {
  constructor(location: string) {
    super(
      `Cannot read ${location}: it is archived. Restore it with \`aws s3api restore-object\`, ` +
        "and run again when that has finished.",
    );
  }
}

/** One file cannot be read, for a reason that says nothing of the others. */
export class FileUnreadableError extends SparkifyError {
  constructor(location: string, readonly reason: string) {
    super(`Cannot read ${location}: ${reason}.`);
  }
}
