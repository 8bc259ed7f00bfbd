/** A set of keys with no limit on its size. A JavaScript `Set` throws at about 16 million members. */
import type { Value } from "./column_values.ts";

const MAX_SET_SIZE = 1 << 23;

export class KeySet {
  /** New keys go into the last of these. */
  #sets = [new Set<Value>()];

  constructor(private maxSetSize: number = MAX_SET_SIZE) {}

  has(key: Value): boolean {
    for (const set of this.#sets) {
      if (set.has(key)) return true;
    }
    return false;
  }

  /** Adds a key, and returns whether it is new. */
  add(key: Value): boolean {
    if (this.has(key)) return false;
    if (this.#sets.at(-1)!.add(key).size === this.maxSetSize) this.#sets.push(new Set());
    return true;
  }
}
