/** The two ways in which `verify` finds a repeated key: by holding all keys, or by their order. */
import type { Value } from "./column_values.ts";

const MAX_SET_SIZE = 1 << 23;

/** A set of keys with no limit on its size. A JavaScript `Set` throws at about 16 million members. */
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

/** Checks keys that must come in rising order, which needs no memory but for the highest so far. */
export class RisingKeys {
  #highest?: Value;

  /** Adds a key, and returns whether it is above all earlier ones. */
  add(key: Value): boolean {
    if (this.#highest !== undefined && key <= this.#highest) return false;
    this.#highest = key;
    return true;
  }
}
