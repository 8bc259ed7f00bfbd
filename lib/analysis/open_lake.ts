/** `openLake`, which opens a lake's tables as Polars lazy frames for programs and notebooks. */
import type pl from "nodejs-polars";
import { isBuilt, type Manifest } from "../lake/manifest.ts";
import { committedManifest, filesWithRows, readableTables } from "../lake/reading.ts";
import { openStore, type S3Options } from "../storage/location.ts";
import type { Store } from "../storage/store.ts";
import type { TableName } from "../tables/all_tables.ts";
import { serveToPolars } from "./s3_proxy.ts";
import { scanTable } from "./scan_table.ts";

/** A lake's tables. Nothing is read until a frame is collected. */
export type Lake = Record<TableName, pl.LazyDataFrame>;

/** The table, and the version of the lake, that a frame from `openLake` scans in full. */
export interface OpenedTable {
  store: Store;
  manifest: Manifest;
  table: string;
}

const openedTables = new WeakMap<object, OpenedTable>();

/** Returns undefined for a frame that the caller made, or derived from one of `openLake`'s. */
export function asOpenedTable(frame: object): OpenedTable | undefined {
  return openedTables.get(frame);
}

/**
 * Opens a lake on disk or S3, as it is now. A filter on partition columns reads those partitions
 * alone. Open it again after a run has changed it.
 */
export async function openLake(location: string, s3: S3Options = {}): Promise<Lake> {
  const store = await openStore(location, s3);
  const manifest = await committedManifest(store);
  const lake: Record<string, pl.LazyDataFrame> = {};
  for (const table of Object.values(readableTables(manifest))) {
    if (!isBuilt(manifest, table)) {
      // The lake has no such table yet. The getter throws, so the other tables stay usable, and
      // the caller may still put a frame of their own under that name.
      Object.defineProperty(lake, table.name, {
        configurable: true,
        get: () => filesWithRows(manifest, table),
        set(value: pl.LazyDataFrame): void {
          Object.defineProperty(lake, table.name, { value, enumerable: true, writable: true });
        },
      });
      continue;
    }
    const files = filesWithRows(manifest, table);
    const { urls, cloud } = store.local
      ? { urls: files.map(({ key }) => store.locate(key)), cloud: undefined }
      : await serveToPolars(store.locate(""), s3, files);
    lake[table.name] = scanTable(table, files, urls, cloud);
    openedTables.set(lake[table.name], { store, manifest, table: table.name });
  }
  return lake as Lake;
}
