import { mapConcurrent } from "../../base/concurrency.ts";
import type { Entry, Store } from "../../storage/store.ts";

/** What a script has written to its folder. */
export class Staged {
  /** By their keys in the lake. */
  readonly files: Map<string, Entry>;

  constructor(private store: Store, readonly folder: string, entries: Entry[]) {
    this.files = new Map(entries.map((entry) => [entry.key, entry]));
  }

  /** The rows of a folder of JSON files, unless Spark has not finished writing it. */
  async rows<T>(name?: "inputs" | "findings" | "counts" | "files"): Promise<T[] | undefined> {
    const prefix = name ? `${this.folder}/report/${name}/` : `${this.folder}/`;
    if (!this.files.has(`${prefix}_SUCCESS`)) return undefined;
    const parts = [...this.files.values()].filter(({ key }) => key.startsWith(`${prefix}part-`));
    const texts = await mapConcurrent(
      parts,
      8,
      async (entry) => new TextDecoder().decode(await this.store.read(entry, 0, entry.size)),
    );
    return texts.flatMap((text) => text.split("\n")).filter(Boolean).map((row) => JSON.parse(row));
  }
}
