/** 64-bit keys that came in rising order, as times and ids do. They need no hashing. */
export class RisingKeys {
  /** The low and the high half of each, as in Parquet. */
  #halves = new Int32Array(64);
  size = 0;
  /** Where the last key was found. The next that is sought is mostly the same, or the one after. */
  #near = 0;

  get data(): DataView {
    return new DataView(this.#halves.buffer);
  }

  /** Adds the key at `at`, unless it is not above all others. Gives whether it did. */
  push(data: DataView, at: number): boolean {
    const low = data.getInt32(at, true), high = data.getInt32(at + 4, true);
    if (this.size && this.#compare(low, high, this.size - 1) <= 0) return false;
    if (this.size * 2 === this.#halves.length) {
      const more = new Int32Array(this.size * 4);
      more.set(this.#halves);
      this.#halves = more;
    }
    this.#halves[this.size * 2] = low;
    this.#halves[this.size++ * 2 + 1] = high;
    return true;
  }

  has(data: DataView, at: number): boolean {
    const low = data.getInt32(at, true), high = data.getInt32(at + 4, true);
    let from = 0, to = this.size;
    for (let tries = 0; from < to; tries++) {
      const guess = this.#near + 1 - tries;
      const n = tries < 2 && guess >= from && guess < to ? guess : from + to >> 1;
      const order = this.#compare(low, high, n);
      if (order === 0) {
        this.#near = n;
        return true;
      }
      if (order < 0) to = n;
      else from = n + 1;
    }
    return false;
  }

  #compare(low: number, high: number, n: number): number {
    const other = this.#halves[n * 2 + 1];
    return high === other ? (low >>> 0) - (this.#halves[n * 2] >>> 0) : high - other;
  }
}
