/**
 * The build step for the data files of a table format. It works out which files each table needs in
 * order to match the plain tables, keeps those that exist, and starts tasks that write the rest.
 */
import { tableDataset } from "../../lake/dataset.ts";
import { GROUPS } from "../../lake/layout.ts";
import { type LakeFile, rowsIn, tableFiles } from "../../lake/manifest/manifest.ts";
import { damagedAmong } from "../../lake/state/repair.ts";
import type { Draft } from "../../lake/writing/draft.ts";
import type { StagedFile } from "../../lake/writing/staging.ts";
import { packByWeight } from "../../support/batching.ts";
import { sum } from "../../support/text.ts";
import { tableList } from "../../tables/all_tables.ts";
import { type DataFile, mirrorsPlainFiles, plainFilesBySource } from "./data_files.ts";
import type { FormatName } from "./table_format.ts";
import { type DataFileRequest, writeDataFiles } from "./write_data_files.ts";

const MAX_TASK_BYTES = 8 << 20;
const MAX_TASK_FILES = 100;

/** Returns the existing data files by their `source`. A full run reads them to find damage. */
async function reusableFiles(draft: Draft, format: FormatName): Promise<Map<string, LakeFile>> {
  const { [format]: intact = {}, rules } = draft.plan;
  const damaged = new Set(rules.full ? await damagedAmong(draft, Object.values(intact)) : []);
  return new Map(Object.entries(intact).filter(([, { key }]) => !damaged.has(key)));
}

/** Returns the fraction of one task's capacity that a request takes. */
function shareOfTask({ files }: DataFileRequest): number {
  return Math.max(sum(files.map(({ bytes }) => bytes)) / MAX_TASK_BYTES, 1 / MAX_TASK_FILES);
}

function estimatedCost(requests: DataFileRequest[]): number {
  return sum(requests.map(({ rows }) => 3 + rows / 10_000));
}

/** Returns every data file that a format's tables should have. The new ones are staged. */
export async function buildDataFiles(
  draft: Draft,
  format: FormatName,
): Promise<(DataFile & StagedFile)[]> {
  const { groups, plan: { base, job } } = draft;
  const reusable = await reusableFiles(draft, format);
  const kept: DataFile[] = [];
  const requests: DataFileRequest[] = [];
  for (const table of tableList(job.options)) {
    const { name, from } = table;
    const state = groups[from === "catalog" ? GROUPS.rows(name) : GROUPS.lastPlays(name)];
    const dataset = tableDataset(table, tableFiles({ ...base, groups }, name));
    for (const [source, plain] of plainFilesBySource(dataset)) {
      const files = mirrorsPlainFiles(dataset) ? plain : state;
      if (reusable.has(source)) kept.push({ ...reusable.get(source)!, source });
      else requests.push({ format, table: name, source, rows: rowsIn(plain), files });
    }
  }
  const written = await Promise.all(
    packByWeight(requests, shareOfTask)
      .map((batch) => draft.run(writeDataFiles, batch, estimatedCost(batch))),
  );
  return [...kept, ...written.flat()];
}
