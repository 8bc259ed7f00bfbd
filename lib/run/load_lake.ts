/** Loads what a run must know of the lake before it plans: its manifest, files and Delta tables. */
import { type CurrentLake, loadPlainLake } from "../lake/current_lake.ts";
import type { VersionedTable } from "../publish/versioned/versioned_table.ts";
import type { Store } from "../support/storage/store.ts";

export interface LoadedLake extends CurrentLake {
  /** The lake's Delta tables, if it is to have them. */
  delta?: VersionedTable[];
}

/** `delta` is given by a run that switches the Delta tables on or off. `lazily` is for the lists. */
export async function loadLake(store: Store, delta?: boolean, lazily = false): Promise<LoadedLake> {
  const current = await loadPlainLake(store, lazily);
  const { options } = current.manifest;
  const optionsLost = delta === undefined && current.optionsLost;
  if (!optionsLost && !(delta ?? options.delta)) return current;
  const { readBuiltInTables } = await import("../publish/versioned/versioned_table.ts");
  const tables = await readBuiltInTables(store, "delta");
  if (!optionsLost) return { ...current, delta: tables };
  // With no manifest left, only the Delta logs show whether this lake had Delta tables.
  if (tables.every(({ log }) => !log.hasOwnCommit)) return current;
  const manifest = { ...current.manifest, options: { ...options, delta: true as const } };
  return { ...current, manifest, delta: tables };
}
