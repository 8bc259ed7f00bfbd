/** What all checks share: the lake, the faults so far, and files that match the manifest. */
import { hash } from "node:crypto";
import { yieldToEventLoop } from "../base/concurrency.ts";
import { count, formatNumber } from "../base/text.ts";
import { inRanges } from "../lake/key_ranges.ts";
import type { LakeFile, Manifest } from "../lake/manifest.ts";
import { type Entry, FileChangedError, type Store } from "../storage/store.ts";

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
    /** A Delta table that no run can mend where it is. */
    | "delta";
  /** The file's key within the lake, or the folder of a table that was not built. */
  file: string;
  detail: string;
}

const MOST_BYTES_AHEAD = 64 << 20;
const ALTERED = "its content is not what the manifest records";

/** What the checks of days need of a manifest. */
export type Checked = Pick<Manifest, "options" | "days" | "groups" | "wrote">;

/** Gives a test for the files that are to be read, and not only found in the listing. */
export function readsFor(
  { wrote }: Pick<Manifest, "wrote">,
  recent: boolean,
): (key: string) => boolean {
  return (key) => !recent || !wrote || inRanges(wrote, key);
}

export class Inspection {
  readonly reads: (key: string) => boolean;
  readonly faults: Fault[] = [];
  /** On disk every file is read into this, as fresh memory costs more than the reading. */
  #buffer = new Uint8Array();

  constructor(
    readonly store: Store,
    readonly manifest: Checked,
    /** The listing, by key. */
    readonly present: Map<string, Entry>,
    recent: boolean,
  ) {
    this.reads = readsFor(manifest, recent);
  }

  fault(kind: Fault["kind"], file: string, detail: string): undefined {
    this.faults.push({ kind, file, detail });
  }

  /**
   * Checks files against the manifest, and gives each in turn. It comes with its bytes if it was
   * read and is sound. They are good until the next file is asked for.
   */
  async *contents(files: readonly LakeFile[]): AsyncGenerator<[LakeFile, Uint8Array?], void> {
    const ahead: Promise<Uint8Array | undefined>[] = [];
    let [next, held] = [0, 0];
    try {
      for (const file of files) {
        while (
          next < files.length && ahead.length < (this.store.local ? 1 : this.store.concurrency)
        ) {
          if (ahead.length && held + files[next].bytes > MOST_BYTES_AHEAD) break;
          held += files[next].bytes;
          ahead.push(this.#fetch(files[next++]));
          ahead.at(-1)!.catch(() => {}); // it is thrown when its turn comes
        }
        held -= file.bytes;
        yield [file, this.#judge(file, await ahead.shift())];
        await yieldToEventLoop();
      }
    } finally {
      await Promise.allSettled(ahead);
    }
  }

  async #fetch({ key, bytes }: LakeFile): Promise<Uint8Array | undefined> {
    const entry = this.present.get(key);
    if (entry?.size !== bytes || !this.reads(key)) return;
    const { local } = this.store;
    if (local && bytes > this.#buffer.length) this.#buffer = new Uint8Array(1.25 * bytes);
    try {
      return await this.store.read(entry, 0, bytes, local ? this.#buffer : undefined);
    } catch (error) {
      if (!(error instanceof FileChangedError)) throw error;
      return (await this.store.load(key))?.bytes;
    }
  }

  #judge({ key, bytes, sha256 }: LakeFile, found?: Uint8Array): Uint8Array | undefined {
    if (found && hash("sha256", found) === sha256) return found;
    const size = found?.length ?? this.present.get(key)?.size;
    if (!found && size === bytes && !this.reads(key)) return;
    if (size === undefined || (!found && size === bytes)) {
      return this.fault("missing", key, "the manifest lists it, but it is not there");
    }
    if (size >= bytes) return this.fault("altered", key, ALTERED);
    return this.fault("cut", key, `it has ${formatNumber(size)} of ${count(bytes, "byte")}`);
  }
}
