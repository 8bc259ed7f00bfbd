/** Cuts a list of items into batches of about equal weight. */

/** Packs items in order, so that each batch weighs at most 1, unless it has only one item. */
export function packByWeight<T>(items: Iterable<T>, weigh: (item: T) => number): T[][] {
  const all: T[][] = [];
  let weight = Infinity;
  for (const item of items) {
    const own = weigh(item);
    if ((weight += own) > 1) {
      all.push([]);
      weight = own;
    }
    all.at(-1)!.push(item);
  }
  return all;
}
