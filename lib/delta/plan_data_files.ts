/** Gives each Delta table a data file for every plain one, by making those that it lacks. */
import { packByWeight } from "../base/batching.ts";
import { sum } from "../base/text.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import type { StagedFile } from "../execution/staging.ts";
import { GROUPS } from "../lake/layout.ts";
import { type LakeFile, rowsIn, tableFiles } from "../lake/manifest.ts";
import { damagedAmong } from "../state/repair.ts";
import { tableList } from "../tables/all_tables.ts";
import type { DataFile } from "./commit.ts";
import { mirrorsPlainFiles, plainFilesBySource } from "./table_definition.ts";
import { type DataFileRequest, writeDataFiles } from "./write_data_files.ts";

const TASK = { bytes: 8 << 20, files: 100 };

/** The files that can stay, by their source. A full run reads them to be sure. */
async function soundFiles(pending: PendingVersion): Promise<Map<string, LakeFile>> {
  const { delta = {}, rules } = pending.plan;
  const damaged = new Set(rules.full ? await damagedAmong(pending, Object.values(delta)) : []);
  return new Map(Object.entries(delta).filter(([, { key }]) => !damaged.has(key)));
}

export async function buildDeltaFiles(pending: PendingVersion): Promise<(DataFile & StagedFile)[]> {
  const { groups, plan: { base, job } } = pending;
  const sound = await soundFiles(pending);
  const [staying, orders]: [DataFile[], DataFileRequest[]] = [[], []];
  for (const table of tableList(job.options)) {
    const { name, from } = table;
    const state = groups[from === "catalog" ? GROUPS.catalog : GROUPS.lastPlays(name)];
    for (
      const [source, plain] of plainFilesBySource(table, tableFiles({ ...base, groups }, name))
    ) {
      const files = mirrorsPlainFiles(table) ? plain : state;
      if (sound.has(source)) staying.push({ ...sound.get(source)!, source });
      else orders.push({ table: name, source, rows: rowsIn(plain), files });
    }
  }
  const bytesOf = ({ files }: DataFileRequest): number => sum(files.map(({ bytes }) => bytes));
  const made = await Promise.all(
    packByWeight(orders, (order) => Math.max(bytesOf(order) / TASK.bytes, 1 / TASK.files))
      .map((batch) =>
        pending.run(writeDataFiles, batch, sum(batch.map(({ rows }) => 3 + rows / 10_000)))
      ),
  );
  return [...staying, ...made.flat()];
}
