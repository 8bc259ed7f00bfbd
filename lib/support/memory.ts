/**
 * Frees the memory of Polars frames by forcing garbage collections. Polars frees a frame only when
 * V8 collects its handle. V8 sees only the handle's few bytes, so left alone it would let gigabytes
 * pile up.
 */
import v8 from "node:v8";
import vm from "node:vm";

/** A full collection takes some milliseconds, so it waits for this many rows. */
const ROWS_PER_COLLECTION = 30_000;

/** Even a task with few rows leaves many handles behind, so each counts for this many rows. */
const ROWS_PER_CALL = 200;

/** After a `regular` collection V8 keeps the memory for later. The other returns it to the system. */
type Flavor = "regular" | "last-resort";

type Collect = (options: { type: "major"; flavor: Flavor }) => void;

/** `gc` exists under `--v8-flags=--expose-gc`. The fallback in `collectGarbage` is slower. */
let collect = (globalThis as { gc?: Collect }).gc;
let rowsLoaded = 0;

/** Records that rows were loaded into frames, which brings the next collection closer. */
export function countLoadedRows(rows: number): void {
  rowsLoaded += rows;
}

/** Collects garbage if enough rows were loaded. Call it once their frames are no longer used. */
export function freeFrames(): void {
  rowsLoaded += ROWS_PER_CALL;
  if (rowsLoaded < ROWS_PER_COLLECTION) return;
  rowsLoaded = 0;
  collectGarbage();
}

/** Runs a full collection now. */
export function collectGarbage(flavor: Flavor = "regular"): void {
  if (!collect) v8.setFlagsFromString("--expose-gc");
  (collect ??= vm.runInNewContext("gc") as Collect)({ type: "major", flavor });
}
