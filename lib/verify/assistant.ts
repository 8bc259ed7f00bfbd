/**
 * A second thread, for a large lake on disk. It checks days from the last backwards while the first
 * lists the lake and reads the whole tables, and says only which days it found sound. Nothing waits
 * for it: every other day is checked, and every fault found, as if it were not there.
 */
import { sum } from "../base/text.ts";
import { tableOf } from "../lake/layout.ts";
import type { Manifest } from "../lake/manifest.ts";
import type { Store } from "../storage/store.ts";
import type { Table } from "../tables/schema.ts";
import type { Assignment, SoundDay } from "./assistant_thread.ts";
import { readsFor } from "./inspection.ts";
import type { KeySet } from "./key_set.ts";

/** With fewer bytes of days to read, the first thread is done before the second has started. */
const LEAST_BYTES = 16 << 20;

export class Assistant implements Disposable {
  #worker = new Worker(new URL("./assistant_thread.ts", import.meta.url), { type: "module" });
  #said: SoundDay[] = [];
  #sound = new Set<string>();
  #isTrusted = true;
  /** Settles when it has no more to say. It rejects if the thread failed, which costs only time. */
  readonly done: Promise<void>;

  constructor(assignment: Assignment) {
    this.done = new Promise((resolve, reject) => {
      this.#worker.onmessage = ({ data }) => data ? this.#said.push(data) : resolve();
      this.#worker.onerror = (event) => {
        event.preventDefault();
        reject(new Error(event.message));
      };
    });
    this.done.catch(() => {});
    this.#worker.postMessage(assignment);
  }

  /** Whether a day is known by now to be sound. `keys` are those of the whole tables. */
  vouchesFor(day: string, keys: Map<string, KeySet>): boolean {
    for (const said of this.#said.splice(0)) {
      // It names each value once, so one that is lost may be in any day that follows.
      this.#isTrusted &&= Object.entries(said.refersTo)
        .every(([table, values]) => keys.get(table)?.hasAll(values) ?? true);
      if (this.#isTrusted) this.#sound.add(said.day);
    }
    return this.#sound.has(day);
  }

  [Symbol.dispose](): void {
    this.#worker.terminate();
  }
}

/** Starts one if that is worth it. */
export function assistantFor(
  store: Store,
  { options, days, groups, wrote }: Manifest,
  tables: Record<string, Table>,
  recent: boolean,
): Assistant | undefined {
  const isOfPlays = (name?: string): boolean => tables[name!]?.from === "plays";
  // The keys of plays that a whole table refers to must be found in the thread that has it.
  const isSought = Object.values(tables)
    .some(({ name, references }) => !isOfPlays(name) && references.some(isOfPlays));
  if (!store.local || navigator.hardwareConcurrency < 2 || isSought) return;
  const own = Object.entries(groups).filter(([group]) => isOfPlays(tableOf(group)));
  const reads = readsFor({ wrote }, recent);
  const sizes = own.map(([, files]) => sum(files.map(({ key, bytes }) => reads(key) ? bytes : 0)));
  const total = sum(sizes);
  // If one day is most of the work, both threads would do that day.
  if (total < LEAST_BYTES || sizes.some((bytes) => bytes > total / 2)) return;
  const manifest = { options, days, groups: Object.fromEntries(own), wrote };
  return new Assistant({ lake: store.locate(""), manifest, recent });
}
