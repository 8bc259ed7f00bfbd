/** Turns the rows that a model gave into its next files, together with its published ones. */
import type { Database } from "../analysis/sql/database.ts";
import { loadChecked } from "../lake/checked_file.ts";
import type { LakeFile } from "../lake/manifest/manifest.ts";
import type { Model } from "../lake/model_record.ts";
import type { LakeReader } from "../lake/reading.ts";
import { mapConcurrent } from "../support/concurrency.ts";
import { append } from "../support/storage/spool.ts";
import type { ModelFile } from "./model_files.ts";
import { planLayout } from "./model_layout.ts";
import { checkKey, countDays } from "./model_result.ts";
import { NOT_AS_PUBLISHED } from "./staleness.ts";
import { carryOver, type LocalFile, writeDates, writeWhole } from "./write_result.ts";

/** Some days of a model cannot be built alone. The message says why all of it must be. */
export class NeedsAllDays extends Error {}

/** The days of a published model that are to be built again. */
export interface SomeDays {
  was: Model;
  days: Set<string>;
}

/** Damaged rows that were taken over would get a new hash, and pass every later check. */
function checkedCopies({ store, spool }: LakeReader, files: LakeFile[]): Promise<string[]> {
  return mapConcurrent(files, Math.min(store.concurrency, 16), async (file) => {
    const { bytes } = await loadChecked(store, file);
    if (!bytes) throw new NeedsAllDays(NOT_AS_PUBLISHED);
    const path = spool.next(".parquet");
    append(path, bytes);
    return path;
  });
}

/** Checks and writes the rows, and returns the published files that stay and the new ones. */
export async function storeResult(
  db: Database,
  file: ModelFile,
  { columns, key, byDay, days }: Omit<Model, "files">,
  { reader, quietRows, only }: { reader: LakeReader; quietRows: number; only?: SomeDays },
): Promise<{ kept: LakeFile[]; written: LocalFile[] }> {
  const shape = { name: file.name, columns, key };
  const folder = reader.spool.next("");
  Deno.mkdirSync(folder);
  if (byDay) {
    const given = Object.keys(days!).filter((day) => only?.days.has(day) ?? true);
    const rebuilt = await countDays(db, file, byDay, given);
    for (const day of only?.days ?? []) rebuilt.getOrInsert(day, 0);
    const published = only?.was.files ?? [];
    const { kept, carried, dates } = planLayout(file.name, published, rebuilt, quietRows);
    await carryOver(db, byDay, await checkedCopies(reader, carried), [...rebuilt.keys()]);
    const mayRepeatAcrossDays = key.length > 0 && !key.includes(byDay);
    await checkKey(db, file, key, mayRepeatAcrossDays ? await reader.paths(kept) : []);
    const written = await writeDates(db, shape, byDay, dates, folder);
    if (kept.length || written.length) return { kept, written };
  } else {
    await checkKey(db, file, key, []);
  }
  return { kept: [], written: await writeWhole(db, shape, folder) };
}
