/** Takes the files that Spark wrote into the stage, without reading them. */
import { mapConcurrent } from "../../base/concurrency.ts";
import { failedCheck } from "../../base/errors.ts";
import { dayKey, escapePartition, REJECTS, STATE, tableKey, tableOf } from "../../lake/layout.ts";
import type { FileRow } from "../../spark/outputs.ts";
import { tablesFor } from "../../tables/schema.ts";
import type { Job } from "../engine.ts";
import type { Staged } from "./reports.ts";

function placeOf({ run, stage }: Job, row: FileRow): { group: string; key: string } {
  const { output, part = "" } = row;
  const [day, slice] = [part.slice(0, 10), part.slice(10)];
  switch (output) {
    case "songplays":
    case "time":
      return { group: `${output}/${day}`, key: dayKey(output, day, slice) };
    case "plays":
      return { group: `plays/${day}`, key: stage.newKey(STATE, `plays-${day}.parquet`) };
    case "catalog":
    case "last-plays":
      return { group: output, key: stage.newKey(STATE, `${output}.parquet`) };
    case "rejects":
      return { group: `rejects/${stage.run}`, key: stage.newKey(REJECTS, "rejects.ndjson") };
    default: {
      const partition = tablesFor(run.settings.tables)[output].partitionBy.map((column) =>
        `${column}=${escapePartition(row[column as "year" | "artist_id"] ?? null)}`
      );
      return { group: output, key: tableKey(output, partition) };
    }
  }
}

/** Fills in the stage's groups, and gives the step that moves the state files into place. */
export function adopt(job: Job, staged: Staged, rows: FileRow[]): () => Promise<void> {
  const { stage } = job;
  const { store } = stage;
  const moves: [from: string, to: string][] = [];
  for (const row of rows.toSorted((a, b) => a.location < b.location ? -1 : 1)) {
    const { location, bytes, sha256 } = row;
    const from = location.slice(store.locate("").length + 1);
    if (!from.startsWith(`${staged.folder}/`) || staged.files.get(from)?.size !== bytes) {
      throw failedCheck(`Spark wrote ${location}, but it is missing or has another size`);
    }
    const { group, key } = placeOf(job, row);
    if (stage.waiting.has(key)) throw failedCheck(`Spark wrote two files for ${key}`);
    stage.groups.getOrInsert(group, []).push({ key, bytes, rows: row.rows, sha256 });
    if (tableOf(key)) stage.waiting.set(key, from);
    else moves.push([from, key]);
  }
  return async () => {
    await mapConcurrent(moves, store.concurrency, ([from, to]) => store.promote(from, to));
  };
}
