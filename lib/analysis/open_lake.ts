/** `openLake`, which opens a lake's tables as Polars lazy frames for programs and notebooks. */
import type pl from "nodejs-polars";
import { isBuilt, type LakeFile, type Manifest } from "../lake/manifest/manifest.ts";
import { loadTableOrModelFile } from "../lake/model_reading.ts";
import { loadModelRecord, type Model } from "../lake/model_record.ts";
import {
  committedManifest,
  filesWithRows,
  notBuiltMessage,
  readableTables,
} from "../lake/reading.ts";
import { SparkifyError } from "../support/errors.ts";
import { openStore, type S3Options } from "../support/storage/location.ts";
import type { Store } from "../support/storage/store.ts";
import type { TableName } from "../tables/all_tables.ts";
import { serveToPolars } from "./s3_proxy.ts";
import { scanModel, scanTable } from "./scan_table.ts";

/** A lake's tables. Nothing is read until a frame is collected. */
export type Lake = Record<TableName, pl.LazyDataFrame>;

/** The table, and the version of the lake, that a frame from `openLake` scans in full. */
export interface OpenedTable {
  store: Store;
  manifest: Manifest;
  table: string;
  /** The models that were opened with it, except any that a run was publishing. */
  models: Model[];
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
  const models: Model[] = [];
  async function locate(
    files: LakeFile[],
  ): Promise<{ urls: string[]; cloud?: Record<string, string> }> {
    if (store.local) return { urls: files.map(({ key }) => store.locate(key)) };
    return await serveToPolars(store.locate(""), s3, files);
  }
  function add(table: string, frame: pl.LazyDataFrame): void {
    lake[table] = frame;
    openedTables.set(frame, { store, manifest, table, models });
  }

  for (const table of Object.values(readableTables(manifest))) {
    if (!isBuilt(manifest, table)) {
      defineUnreadable(lake, table.name, new SparkifyError(notBuiltMessage(table)));
      continue;
    }
    const files = filesWithRows(manifest, table);
    const { urls, cloud } = await locate(files);
    add(table.name, scanTable(table, files, urls, cloud));
  }
  for (const [name, model] of Object.entries(record.models)) {
    if (record.pending?.includes(name)) {
      // Polars reads files on disk unchecked, and these may be a mix of two versions.
      try {
        for (const file of store.local ? model.files : []) await loadTableOrModelFile(store, file);
      } catch (error) {
        defineUnreadable(lake, name, error);
        continue;
      }
    } else {
      models.push(model);
    }
    const { urls, cloud } = await locate(model.files);
    add(name, scanModel(urls, cloud));
  }
  return lake as Lake & Record<ModelName, pl.LazyDataFrame>;
}
