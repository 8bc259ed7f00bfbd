/**
 * Searches versioned tables for erased users. Their earlier versions, or tables that are switched
 * off, may have a user whom the state no longer has.
 */
import { erasedPredicate } from "../../lake/erased.ts";
import { decodeParquet } from "../../lake/writing/frame_files.ts";
import { columnValues } from "../../support/columns/polars.ts";
import { mapConcurrent } from "../../support/concurrency.ts";
import { freeFrames } from "../../support/memory.ts";
import type { Store } from "../../support/storage/store.ts";
import { tablesFor } from "../../tables/all_tables.ts";
import type { Table } from "../../tables/schema.ts";
import type { VersionedTable } from "./versioned_table.ts";

/** Whether a data file has one of these users. A file that cannot be read is taken to. */
export async function holdsErasedUser(
  store: Store,
  tables: VersionedTable[],
  erased: string[],
): Promise<boolean> {
  const isErased = erasedPredicate(erased);
  const declared: Record<string, Table> = tablesFor({});
  const keys = tables.filter(({ name }) => "user_id" in declared[name].columns)
    .flatMap(({ present }) => [...present.keys()].filter((key) => key.endsWith(".snappy.parquet")));
  const found = await mapConcurrent(keys, Math.min(store.concurrency, 4), async (key) => {
    const loaded = await store.load(key);
    try {
      const ids = decodeParquet(loaded!.bytes, ["user_id"]).dropNulls().unique();
      return columnValues(ids, "user_id").some(isErased);
    } catch {
      return true;
    } finally {
      freeFrames();
    }
  });
  return found.includes(true);
}
