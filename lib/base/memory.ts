import v8 from "node:v8";
import vm from "node:vm";

/** A full collection takes some milliseconds, so it waits for this many rows. */
const ROWS_PER_COLLECTION = 250_000;

type Collect = (options: { type: "major" }) => void;

/** There with `--v8-flags=--expose-gc`. The stand-in that Deno gives without it is slower. */
let collect = (globalThis as { gc?: Collect }).gc;
let rowsDropped = 0;

/**
 * Says that frames of this many rows are no longer used. Polars frees a frame only when V8 collects
 * its handle, and V8 sees only the handle's few bytes: left alone, it would let gigabytes pile up.
 */
export function dropped(rows: number): void {
  if ((rowsDropped += rows) < ROWS_PER_COLLECTION) return;
  rowsDropped = 0;
  if (!collect) v8.setFlagsFromString("--expose-gc");
  (collect ??= vm.runInNewContext("gc") as Collect)({ type: "major" });
}
