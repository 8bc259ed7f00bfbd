/** `openLake`, which opens a lake's tables as Polars lazy frames for programs and notebooks. */
import type pl from "nodejs-polars";
import { type Dataset, notBuiltMessage, readableDataset, readableTables } from "../lake/dataset.ts";
import { isBuilt, type LakeFile, type Manifest } from "../lake/manifest/manifest.ts";
import { loadModelRecord, modelDatasets } from "../lake/model_record.ts";
import { committedManifest, loadUnchanged } from "../lake/reading.ts";
import { SparkifyError } from "../support/errors.ts";
import { openStore, type S3Options } from "../support/storage/location.ts";
import type { Store } from "../support/storage/store.ts";
import type { TableName } from "../tables/all_tables.ts";
import { serveToPolars } from "./s3_proxy.ts";
import { scanDataset } from "./scan_table.ts";

/** A lake's tables. Nothing is read until a frame is collected. */
export type Lake = Record<TableName, pl.LazyDataFrame>;

/** The table, and the version of the lake, that a frame from `openLake` scans in full. */
export interface OpenedTable {
  store: Store;
  manifest: Manifest;
  table: string;
  /** The files of each dataset that was opened with it, unless a run was publishing that model. */
  files: LakeFile[][];
}

const openedTables = new WeakMap<object, OpenedTable>();

/** Returns undefined for a frame that the caller made, or derived from one of `openLake`'s. */
export function asOpenedTable(frame: object): OpenedTable | undefined {
  return openedTables.get(frame);
}

/**
 * Makes `lake[name]` throw, so that the other tables stay usable. The caller may still put a frame
 * of their own under that name.
 */
function defineUnreadable(lake: object, name: string, error: unknown): void {
  Object.defineProperty(lake, name, {
    configurable: true,
    get(): never {
      throw error;
    },
    set(value: pl.LazyDataFrame): void {
      Object.defineProperty(lake, name, { value, enumerable: true, writable: true });
    },
  });
}

/**
 * Opens a lake on disk or S3, as it is now. A filter on partition columns reads those partitions
 * alone. Open it again after a run has changed it. Each model is there under its name, which you
 * can tell the compiler with `openLake<"sessions">(location)`.
 */
export async function openLake<ModelName extends string = never>(
  location: string,
  s3: S3Options = {},
): Promise<Lake & Record<ModelName, pl.LazyDataFrame>> {
  const store = await openStore(location, s3);
  const manifest = await committedManifest(store);
  const record = await loadModelRecord(store);
  const lake: Record<string, pl.LazyDataFrame> = {};
  const files: LakeFile[][] = [];
  const datasets: Dataset[] = [];
  for (const table of Object.values(readableTables(manifest))) {
    if (isBuilt(manifest, table)) datasets.push(readableDataset(manifest, table));
    else defineUnreadable(lake, table.name, new SparkifyError(notBuiltMessage(table)));
  }
  for (const dataset of [...datasets, ...modelDatasets(record)]) {
    if (record.pending?.includes(dataset.name)) {
      // Polars reads files on disk unchecked, and these may be a mix of two versions.
      try {
        for (const file of store.local ? dataset.files : []) await loadUnchanged(store, file);
      } catch (error) {
        defineUnreadable(lake, dataset.name, error);
        continue;
      }
    } else {
      files.push(dataset.files);
    }
    const { urls, cloud } = store.local
      ? { urls: dataset.files.map(({ key }) => store.locate(key)), cloud: undefined }
      : await serveToPolars(store.locate(""), s3, dataset.files);
    lake[dataset.name] = scanDataset(dataset, urls, cloud);
    openedTables.set(lake[dataset.name], { store, manifest, table: dataset.name, files });
  }
  return lake as Lake & Record<ModelName, pl.LazyDataFrame>;
}
