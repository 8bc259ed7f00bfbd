/** Loads what a run must know of the lake before it plans: its manifest, files and Delta tables. */
import { SparkifyError } from "../base/errors.ts";
import { count, firstFew } from "../base/text.ts";
import type { DeltaTable } from "../delta/log.ts";
import type { ActiveRun } from "../execution/active_run.ts";
import { type CurrentLake, loadPlainLake } from "../lake/current_lake.ts";
import type { Store } from "../storage/store.ts";

export interface LoadedLake extends CurrentLake {
  /** The lake's Delta tables, if it is to have them. */
  delta?: DeltaTable[];
}

/** `delta` is given by a run that switches the Delta tables on or off. */
export async function loadLake(store: Store, delta?: boolean): Promise<LoadedLake> {
  const current = await loadPlainLake(store);
  const { recovering, run, options } = current.manifest;
  const optionsLost = delta === undefined && recovering && !run;
  if (!optionsLost && !(delta ?? options.delta)) return current;
  const tables = await (await import("../delta/log.ts")).readTables(store);
  if (!optionsLost) return { ...current, delta: tables };
  // With no manifest left, only the Delta logs show whether this lake had Delta tables.
  if (tables.every(({ snapshot }) => snapshot.lastOwnVersion < 0)) return current;
  const manifest = { ...current.manifest, options: { ...options, delta: true as const } };
  return { ...current, manifest, delta: tables };
}

/** Stops the run if the table folders hold files that the manifest does not list. */
export function refuseForeign({ lake }: ActiveRun, { foreign }: LoadedLake, advice: string): void {
  if (!foreign.length) return;
  throw new SparkifyError(
    `The table folders of ${lake.locate("")} hold ${count(foreign.length, "file")} that sparkify ` +
      `did not write, as far as its manifest knows:\n${firstFew(foreign)}\n${advice}`,
  );
}
