/**
 * The state that all checks of one `verify` share: the lake, its listing and the faults so far. It
 * also fetches files for the checks, and compares each one's size and hash with the manifest.
 */
import { hash } from "node:crypto";
import type { LakeFile, Manifest } from "../../lake/manifest/manifest.ts";
import { yieldToEventLoop } from "../../support/concurrency.ts";
import { type Entry, FileChangedError, type Store } from "../../support/storage/store.ts";
import { count, formatNumber } from "../../support/text.ts";
import { UnreadableFileError } from "./parquet_batches.ts";

/** Something wrong with a lake. */
export interface Fault {
  kind:
    | "missing"
    | "stray"
    | "cut"
    | "altered"
    | "unreadable"
    | "key"
    | "reference"
    | "count"
    | "unfinished"
    /** A table that was built by another release's rule. */
    | "outdated"
    /** A Delta table that no run can repair where it is. */
    | "delta";
  /** The file's key within the lake, or the folder of a table that was not built. */
  file: string;
  detail: string;
}

/** The most bytes that are fetched ahead of the file that is being checked. */
const MAX_PREFETCH_BYTES = 64 << 20;

export class Inspection {
  readonly faults: Fault[] = [];
  /** On disk every file is read into this buffer, as allocating costs more than reading. */
  #buffer = new Uint8Array();

  constructor(
    readonly store: Store,
    readonly manifest: Manifest,
    /** The listing of the lake, by key. */
    readonly present: Map<string, Entry>,
    /** Whether a file is to be read, and not only looked up in the listing. */
    readonly shouldRead: (key: string) => boolean = () => true,
    /** What the files are compared with, as a fault names it. */
    private listedIn = "the manifest",
  ) {}

  report(kind: Fault["kind"], file: string, detail: string): void {
    this.faults.push({ kind, file, detail });
  }

  reportBadKeys({ key }: LakeFile, columns: string[], rows: number, mustRise = false): void {
    if (rows === 0) return;
    const wrong = mustRise ? "null, repeated or out-of-order" : "null or repeated";
    this.report("key", key, `${count(rows, "row")} with a ${wrong} ${columns.join(", ")}`);
  }

  /** Visits a file's batches. If not all can be read, it reports that and returns false. */
  readAll<Batch>(file: LakeFile, batches: Iterable<Batch>, visit: (batch: Batch) => void): boolean {
    try {
      for (const batch of batches) visit(batch);
      return true;
    } catch (error) {
      if (!(error instanceof UnreadableFileError)) throw error;
      this.report("unreadable", file.key, error.message);
      return false;
    }
  }

  /**
   * Checks files against the manifest, and yields each in turn. A file comes with its bytes if it
   * was read and matches. The bytes are valid only until the next file is asked for.
   */
  async *readFiles<File extends LakeFile>(
    files: readonly File[],
  ): AsyncGenerator<[File, Uint8Array?], void> {
    const maxFetches = this.store.local ? 1 : this.store.concurrency;
    const fetches: Promise<Uint8Array | undefined>[] = [];
    let next = 0;
    let fetchedBytes = 0;
    try {
      for (const file of files) {
        while (next < files.length && fetches.length < maxFetches) {
          if (fetches.length > 0 && fetchedBytes + files[next].bytes > MAX_PREFETCH_BYTES) break;
          fetchedBytes += files[next].bytes;
          const fetching = this.#fetch(files[next++]);
          fetching.catch(() => {}); // its error is thrown when its turn comes
          fetches.push(fetching);
        }
        fetchedBytes -= file.bytes;
        const bytes = await fetches.shift();
        yield [file, this.#checkContent(file, bytes) ? bytes : undefined];
        await yieldToEventLoop();
      }
    } finally {
      await Promise.allSettled(fetches);
    }
  }

  /** Returns a file's bytes, unless it is absent, is listed at a wrong size or is not to be read. */
  async #fetch({ key, bytes }: LakeFile): Promise<Uint8Array | undefined> {
    const entry = this.present.get(key);
    if (entry?.size !== bytes || !this.shouldRead(key)) return;
    const { local } = this.store;
    if (local && bytes > this.#buffer.length) this.#buffer = new Uint8Array(1.25 * bytes);
    try {
      return await this.store.read(entry, 0, bytes, local ? this.#buffer : undefined);
    } catch (error) {
      if (!(error instanceof FileChangedError)) throw error;
      return (await this.store.load(key))?.bytes;
    }
  }

  /** Returns whether a file was read and matches the manifest, and reports any difference. */
  #checkContent({ key, bytes, sha256 }: LakeFile, content?: Uint8Array): boolean {
    if (content && hash("sha256", content) === sha256) return true;
    const size = content?.length ?? this.present.get(key)?.size;
    const isOnlyListed = !content && size === bytes;
    if (isOnlyListed && !this.shouldRead(key)) return false;
    // A file that is listed but could not be fetched was deleted after the listing.
    if (size === undefined || isOnlyListed) {
      this.report("missing", key, `${this.listedIn} lists it, but it is not there`);
    } else if (size >= bytes) {
      this.report("altered", key, `its content is not what ${this.listedIn} records`);
    } else {
      this.report("cut", key, `it has ${formatNumber(size)} of ${count(bytes, "byte")}`);
    }
    return false;
  }
}
