/** A file as a listing shows it. */
export interface Entry {
  /** The path below the store's root, with `/` between folders. S3 folder markers end in `/`. */
  key: string;
  size: number;
  /** Changes when the content does: the ETag, or the size and modification time. */
  version: string;
  /** Milliseconds since 1970. */
  modified: number;
}

/** A whole file, with the version that {@linkcode Store.swap} takes. */
export interface Loaded {
  bytes: Uint8Array;
  version: string;
}

/** A folder on disk or a prefix on S3. The key `""` is the root itself. */
export interface Store {
  /** True on disk, where `locate` gives paths. */
  readonly local: boolean;
  /** How many requests are worth having under way at once. */
  readonly concurrency: number;
  /** The absolute path or `s3://` URL of a key. */
  locate(key: string): string;
  /** Every file below a folder, in key order. A link to a folder is a file unless followed. */
  list(folder: string, options?: { followLinks?: boolean }): Promise<Entry[]>;
  /** The names directly in the root. Those of folders end in `/`. */
  children(): Promise<string[]>;
  stat(key: string): Promise<Entry | undefined>;
  /**
   * Bytes `start` to `end` of a listed file, which may come back in `into`. Fails if the file has
   * changed since the listing.
   */
  read(entry: Entry, start: number, end: number, into?: Uint8Array): Promise<Uint8Array>;
  load(key: string): Promise<Loaded | undefined>;
  /** Writes a file that no reader knows of yet. A crash may leave it cut short. */
  put(key: string, bytes: Uint8Array): Promise<void>;
  /**
   * Writes atomically, if the file is at `expected` (`null`: if there is none), and returns the new
   * version. Returns `undefined` if the condition fails. On disk, writers must hold a lock.
   */
  swap(key: string, bytes: Uint8Array, expected: string | null): Promise<string | undefined>;
  /** Atomically replaces `to` with the content of `from`, which may be gone afterwards. */
  promote(from: string, to: string): Promise<void>;
  /** Moves a folder in one step where that is possible, and says whether it did. */
  promoteFolder(from: string, to: string): Promise<boolean>;
  /** Removes files, and folders that this leaves empty. A missing file is no error. */
  remove(keys: readonly string[]): Promise<void>;
  /** Removes a folder with all that is in it. */
  removeFolder(folder: string): Promise<void>;
}

export function byKey(a: { key: string }, b: { key: string }): number {
  return a.key < b.key ? -1 : a.key > b.key ? 1 : 0;
}

export const CHANGED = "it changed while the run was reading it. Run again";
