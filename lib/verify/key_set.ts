/** A set of values of one type, by their bytes. A `Set` would need a string or a BigInt made for each row. */
import type { Values } from "./pages.ts";
import { RisingKeys } from "./rising_keys.ts";

function startOf({ starts, width }: Values, n: number): number {
  return starts ? starts[n] : n * width;
}

function sizeOf({ starts, width }: Values, n: number): number {
  return starts ? starts[n + 1] - 4 - starts[n] : width;
}

/** The rows that have a value. */
export function rowsWith({ uses }: Values, n: number): number {
  return uses ? uses[n] : 1;
}

/** The value that `spell` was last given: its size in bytes, and then those bytes as words. */
let words = new Int32Array(64);
let length = 0;

/** Puts a value in `words`, and gives its hash. */
function spell(values: Values, n: number): number {
  const { data } = values;
  const size = sizeOf(values, n);
  if (size + 8 > words.byteLength) words = new Int32Array(size);
  let at = startOf(values, n);
  const [end, into] = [at + size, words];
  let [hash, filled] = [into[0] = size, 1];
  while (at < end) {
    let word = 0;
    if (at + 4 <= end) word = data.getInt32(at, true);
    else for (let last = end - 1; last >= at; last--) word = word << 8 | data.getUint8(last);
    at += 4;
    hash = Math.imul(hash ^ (into[filled++] = word), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  length = filled;
  return hash;
}

/** Which of `shares` about equal sets a value falls in. */
export function shareOf(values: Values, n: number, shares: number): number {
  // The set's slots go by the low bits.
  return Math.floor((spell(values, n) >>> 0) / 2 ** 32 * shares);
}

export class KeySet {
  /** Has all the keys, until one comes that it cannot take. */
  #rising = new RisingKeys();
  /** Pairs of a hash and where its value is in `#words`, which is 0 for a free slot. */
  #slots = new Int32Array(64);
  #words = new Int32Array(64);
  #used = 1;
  #taken = 1;
  #size = 0;

  /** Empties it, and keeps its memory unless it has had use for little of that. */
  clear(): void {
    if (this.#size * 64 < this.#slots.length) this.#slots = new Int32Array(64);
    else this.#slots.fill(0);
    [this.#used, this.#taken, this.#size, this.#rising.size] = [1, 1, 0, 0];
  }

  has(values: Values, n: number): boolean {
    if (this.#rising.size) {
      return sizeOf(values, n) === 8 && this.#rising.has(values.data, startOf(values, n));
    }
    return this.#slots[this.#find(spell(values, n)) + 1] !== 0;
  }

  /** Whether the value is new. */
  add(values: Values, n: number): boolean {
    if (!this.#size && values.width === 8 && this.#rising.push(values.data, n * 8)) return true;
    if (this.#rising.size) {
      const earlier = { data: this.#rising.data, count: this.#rising.size, width: 8 };
      for (let at = 0; at < earlier.count; at++) this.addUnordered(earlier, at);
      this.#rising.size = 0;
    }
    return this.addUnordered(values, n);
  }

  /** The values that `addUnordered` has added since the last call, in a form for `hasAll`. */
  takeNew(): Int32Array {
    return this.#words.slice(this.#taken, this.#taken = this.#used);
  }

  hasAll(spelled: Int32Array): boolean {
    const starts = new Int32Array(2);
    const one = { data: new DataView(spelled.buffer), count: 1, width: 0, starts, uses: undefined };
    for (let at = 0; at < spelled.length; at += 1 + Math.ceil(spelled[at] / 4)) {
      starts[0] = 4 * (at + 1);
      starts[1] = starts[0] + spelled[at] + 4;
      if (!this.has(one, 0)) return false;
    }
    return true;
  }

  protected addUnordered(values: Values, n: number): boolean {
    const hash = spell(values, n);
    const slot = this.#find(hash);
    if (this.#slots[slot + 1]) return false;
    if (this.#used + length > this.#words.length) {
      const more = new Int32Array(2 * (this.#used + length));
      more.set(this.#words);
      this.#words = more;
    }
    this.#slots[slot] = hash;
    this.#slots[slot + 1] = this.#used;
    for (let at = 0; at < length; at++) this.#words[this.#used++] = words[at];
    if (++this.#size * 4 > this.#slots.length) this.#grow();
    return true;
  }

  /** The slot that has the value in `words`, or else the free one that it belongs in. */
  #find(hash: number): number {
    const slots = this.#slots;
    const mask = slots.length - 1;
    for (let slot = hash << 1 & mask;; slot = slot + 2 & mask) {
      const place = slots[slot + 1];
      if (!place) return slot;
      if (slots[slot] !== hash) continue;
      let same = 0;
      while (same < length && this.#words[place + same] === words[same]) same++;
      if (same === length) return slot;
    }
  }

  #grow(): void {
    const old = this.#slots;
    const slots = this.#slots = new Int32Array(old.length * 2);
    const mask = slots.length - 1;
    for (let at = 0; at < old.length; at += 2) {
      if (!old[at + 1]) continue;
      let slot = old[at] << 1 & mask;
      while (slots[slot + 1]) slot = slot + 2 & mask;
      slots[slot] = old[at];
      slots[slot + 1] = old[at + 1];
    }
  }
}
