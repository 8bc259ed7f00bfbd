/**
 * Polars frees a frame only when V8 collects its handle, and V8 sees only the handle's few bytes:
 * left alone, it would let gigabytes pile up.
 */
import v8 from "node:v8";
import vm from "node:vm";

/** A full collection takes some milliseconds, so it waits for this many rows. */
const ROWS_PER_COLLECTION = 30_000;

type Collect = (options: { type: "major" }) => void;

/** There with `--v8-flags=--expose-gc`. The stand-in that Deno gives without it is slower. */
let collect = (globalThis as { gc?: Collect }).gc;
let rowsLoaded = 0;

export function countLoadedRows(rows: number): void {
  rowsLoaded += rows;
}

/** To be called when the frames that were loaded are no longer used. */
export function freeFrames(): void {
  if (rowsLoaded < ROWS_PER_COLLECTION) return;
  rowsLoaded = 0;
  if (!collect) v8.setFlagsFromString("--expose-gc");
  (collect ??= vm.runInNewContext("gc") as Collect)({ type: "major" });
}
