/**
 * The build step for Delta's data files. It works out which files each Delta table needs in order
 * to match the plain tables, keeps those that exist, and starts tasks that write the rest.
 */
import { GROUPS } from "../../lake/layout.ts";
import { type LakeFile, rowsIn, tableFiles } from "../../lake/manifest/manifest.ts";
import { damagedAmong } from "../../lake/state/repair.ts";
import type { Draft } from "../../lake/writing/draft.ts";
import type { StagedFile } from "../../lake/writing/staging.ts";
import { packByWeight } from "../../support/batching.ts";
import { sum } from "../../support/text.ts";
import { tableList } from "../../tables/all_tables.ts";
import type { DataFile } from "./commit.ts";
import { mirrorsPlainFiles, plainFilesBySource } from "./table_definition.ts";
import { type DataFileRequest, writeDataFiles } from "./write_data_files.ts";

const MAX_TASK_BYTES = 8 << 20;
const MAX_TASK_FILES = 100;

/** Returns the existing data files by their `source`. A full run reads them to find damage. */
async function reusableFiles(draft: Draft): Promise<Map<string, LakeFile>> {
  const { delta = {}, rules } = draft.plan;
  const damaged = new Set(rules.full ? await damagedAmong(draft, Object.values(delta)) : []);
  return new Map(Object.entries(delta).filter(([, { key }]) => !damaged.has(key)));
}

/** Returns the fraction of one task's capacity that a request takes. */
function shareOfTask({ files }: DataFileRequest): number {
  return Math.max(sum(files.map(({ bytes }) => bytes)) / MAX_TASK_BYTES, 1 / MAX_TASK_FILES);
}

function estimatedCost(requests: DataFileRequest[]): number {
  return sum(requests.map(({ rows }) => 3 + rows / 10_000));
}

/** Returns every data file that the Delta tables should have. The new ones are staged. */
export async function buildDeltaFiles(draft: Draft): Promise<(DataFile & StagedFile)[]> {
  const { groups, plan: { base, job } } = draft;
  const reusable = await reusableFiles(draft);
  const kept: DataFile[] = [];
  const requests: DataFileRequest[] = [];
  for (const table of tableList(job.options)) {
    const { name, from } = table;
    const state = groups[from === "catalog" ? GROUPS.rows(name) : GROUPS.lastPlays(name)];
    const plainFiles = tableFiles({ ...base, groups }, name);
    for (const [source, plain] of plainFilesBySource(table, plainFiles)) {
      const files = mirrorsPlainFiles(table) ? plain : state;
      if (reusable.has(source)) kept.push({ ...reusable.get(source)!, source });
      else requests.push({ table: name, source, rows: rowsIn(plain), files });
    }
  }
  const written = await Promise.all(
    packByWeight(requests, shareOfTask)
      .map((batch) => draft.run(writeDataFiles, batch, estimatedCost(batch))),
  );
  return [...kept, ...written.flat()];
}
