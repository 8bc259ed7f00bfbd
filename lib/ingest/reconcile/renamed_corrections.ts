/**
 * Finds the new version of a log that was corrected and renamed between two runs, as when `a.json` is
 * mended and compressed. It is a new file that has most of the log's events, some with other values.
 */
import { groupsOfSource, sourceId } from "../../lake/manifest/sources.ts";
import { batchCost, planBatches } from "../../lake/state/day_batches.ts";
import { type DayBatch, LEFTOVER_COLUMNS, scanEvents } from "../../lake/state/state_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import type { Draft } from "../../lake/writing/draft.ts";
import { filterByValues, type LazyFrame, pl } from "../../support/columns/polars.ts";
import { sum } from "../../support/text.ts";
import type { Ingestion } from "../ingestion.ts";
import { type MissingFile, wasOnlyReread } from "./changed_inputs.ts";
import { type RowKeys, rowKeys } from "./row_keys.ts";

/** How many rows of an old source a fresh one has too: as the same event, and with the same values. */
type Overlap = [old: string, fresh: string, events: number, identical: number];

/** The task that counts the rows which some old sources have in common with each fresh one. */
export async function countOverlaps(
  context: TaskContext,
  { batch, sources, keys }: { batch: DayBatch; sources: string[]; keys: RowKeys },
): Promise<{ sizes: [old: string, rows: number][]; overlaps: Overlap[] }> {
  const scan = (which: "old" | "fresh"): Promise<LazyFrame> =>
    scanEvents(context, batch, which, LEFTOVER_COLUMNS);
  const old = filterByValues(await scan("old"), "source", sources, "semi").collectSync().lazy();
  const fresh = (await scan("fresh")).rename({ source: "fresh" }).collectSync().lazy();
  const shared = (on: string[], name: string): LazyFrame =>
    old.select("source", ...on).join(fresh.select("fresh", ...on).unique(), {
      on,
      nullsEqual: true,
    })
      .groupBy(["source", "fresh"]).agg(pl.len().alias(name));
  const overlaps = shared(keys.similar.at(-1)!, "events").join(shared(keys.values, "identical"), {
    on: ["source", "fresh"],
    how: "left",
  })
    .sort(["source", "fresh"]).collectSync().rows()
    .map(([old, fresh, events, identical]) => [old, fresh, events, identical ?? 0] as Overlap);
  const sizes = old.groupBy("source").agg(pl.len()).sort("source").collectSync().rows();
  return { sizes: sizes as [string, number][], overlaps };
}

/** Gives such a file its `replacement`, unless a file of its own name has as many of its events. */
export async function findRenamedCorrections(
  draft: Draft,
  all: MissingFile[],
  { read, departing }: Ingestion,
): Promise<void> {
  const known = new Set(departing.map(({ replacement }) => replacement));
  const arrivals = new Map(
    [...read].filter(([location]) => !known.has(location)).map((
      [location, source],
    ) => [sourceId(location, source), source]),
  );
  const newGroups = new Set(
    [...arrivals.values()].flatMap((source) => groupsOfSource("logs", source)),
  );
  const files = all.filter((file) =>
    !file.earlier && !wasOnlyReread(file) && file.groups.some((group) => newGroups.has(group))
  );
  const keys = rowKeys(draft.plan, "logs", files.some(({ source }) => source.playsOnly));
  if (!files.length || !keys.similar.length) return;
  const sources = files.map(({ id }) => id);
  const batches = await planBatches(draft, new Set(files.flatMap(({ groups }) => groups)));
  const found = await Promise.all(
    batches.map((batch) => draft.run(countOverlaps, { batch, sources, keys }, batchCost(batch))),
  );
  const bySource = Map.groupBy(found.flatMap(({ overlaps }) => overlaps), ([old]) => old);
  const sizes = Map.groupBy(found.flatMap(({ sizes }) => sizes), ([old]) => old);
  for (const file of files) {
    const totals = new Map<string, { events: number; identical: number }>();
    for (const [, fresh, events, identical] of bySource.get(file.id) ?? []) {
      const total = totals.getOrInsert(fresh, { events: 0, identical: 0 });
      total.events += events;
      total.identical += identical;
    }
    const least = Math.max(
      sum(sizes.get(file.id)?.map(([, rows]) => rows) ?? []) / 2,
      totals.get(file.replacement?.id ?? "")?.events ?? 0,
    );
    const [best] = [...totals].filter(([id, { events }]) => arrivals.has(id) && events > least)
      .sort(([, a], [, b]) => b.events - a.events || b.identical - a.identical);
    if (best && best[1].identical < best[1].events) {
      file.replacement = { ...arrivals.get(best[0])!, id: best[0] };
    }
  }
}
