import { hash } from "node:crypto";
import { Backlog } from "../base/concurrency.ts";
import { SparkifyError } from "../base/errors.ts";
import type { Store } from "../storage/store.ts";
import { STAGING, tableOf } from "./layout.ts";
import { describeFile, type LakeFile } from "./manifest.ts";

/** On S3 a smaller file waits in memory, as staging it would double its requests. */
const HELD_BYTES = 64 << 10;
/** How much fresh state stays in memory, to save downloading it again. */
const CACHE_BYTES = 64 << 20;

/** What a run has built, out of readers' sight until it is published. */
export class Stage {
  readonly folder: string;
  /** The groups that replace the manifest's. An empty one is removed. */
  readonly groups: Map<string, LakeFile[]> = new Map();
  /** The table files to publish: their bytes, or the key that they are staged at. */
  readonly waiting: Map<string, Uint8Array | string> = new Map();
  /** State and reject files. Their names are the run's own, so they go straight to their place. */
  readonly written: string[] = [];
  #uploads = new Backlog(8);
  #cache = new Map<string, Uint8Array>();
  #cached = 0;

  /** `current` has the hash of each table file that is known to be in the lake and sound. */
  constructor(readonly store: Store, readonly run: string, private current: Map<string, string>) {
    this.folder = `${STAGING}/${run}`;
  }

  /** A new key in `_meta/state` or `_meta/rejects`. */
  newKey(folder: string, name: string): string {
    const key = `${folder}/${this.run}-${this.written.length}-${name}`;
    this.written.push(key);
    return key;
  }

  /** Stages a file, unless the lake already has the same bytes at that key. */
  async add(key: string, bytes: Uint8Array, rows: number): Promise<LakeFile> {
    const file = describeFile(key, bytes, rows);
    const { store } = this;
    let target = key;
    if (tableOf(key)) {
      if (this.current.get(key) === file.sha256) return file;
      target = `${this.folder}/${key}`;
      const held = !store.local && bytes.length <= HELD_BYTES;
      this.waiting.set(key, held ? bytes : target);
      if (held) return file;
    } else if (!store.local && this.#cached + bytes.length <= CACHE_BYTES) {
      this.#cache.set(key, bytes);
      this.#cached += bytes.length;
    }
    if (store.local) await store.put(target, bytes);
    else await this.#uploads.add(() => store.put(target, bytes));
    return file;
  }

  /** Reads a state file, of this run or an earlier one. */
  async load(file: LakeFile): Promise<Uint8Array> {
    const cached = this.#cache.get(file.key);
    if (cached) return cached;
    if (file.key.includes(this.run)) await this.finish();
    const found = await this.store.load(file.key);
    if (found && hash("sha256", found.bytes) === file.sha256) return found.bytes;
    throw new SparkifyError(
      `Cannot read ${this.store.locate(file.key)}: it is ${found ? "altered" : "missing"}. ` +
        "Run etl --full. If it held rows of vanished inputs, restore it first, " +
        "or give those rows up with --missing-input drop.",
    );
  }

  /** Waits until everything staged is in the store. */
  finish(): Promise<void> {
    return this.#uploads.finish();
  }

  /** Removes the staging folder, and of the run's other files all but those in `keep`. */
  async clear(keep: ReadonlySet<string> = new Set()): Promise<void> {
    await this.#uploads.idle();
    await this.store.removeFolder(this.folder);
    await this.store.remove(this.written.filter((key) => !keep.has(key)));
  }
}
