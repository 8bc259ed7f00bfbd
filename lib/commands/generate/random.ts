/** Seeded random numbers, so that generated data is the same on every run and machine. */

/** A source of numbers in [0, 1). */
export type Random = () => number;

/** A repeatable generator: a Weyl sequence put through a 32-bit finaliser. */
export function seeded(seed: number, stream = 0): Random {
  let state = Math.imul(seed + 1, 0x2c1b3c6d) ^ Math.imul(stream + 1, 0x297a2d39);
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };
}

/** Returns a whole number from 0 up to, but not including, `limit`. */
export function randomInt(random: Random, limit: number): number {
  return Math.floor(random() * limit);
}

export function pick<T>(random: Random, items: readonly T[]): T {
  return items[randomInt(random, items.length)];
}

/** Picks early items far more often than late ones. The higher `skew`, the longer the tail. */
export function pickSkewed<T>(random: Random, items: readonly T[], skew: number): T {
  return items[Math.floor(random() ** skew * items.length)];
}

/** An index into `weights`, in proportion to its weight. */
export function pickWeighted(random: Random, weights: readonly number[]): number {
  let left = random() * weights.reduce((sum, weight) => sum + weight);
  return Math.max(0, weights.findIndex((weight) => (left -= weight) < 0));
}
