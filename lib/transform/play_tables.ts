/** Brings every table that comes from the logs up to date: the day tables, and then those like `users`. */
import type { PendingVersion } from "../lake/writing/draft.ts";
import type { Progress } from "../lake/writing/run_options.ts";
import { sum } from "../support/text.ts";
import { type CatalogBuilt, catalogOf } from "./catalog_tables.ts";
import type { Doubts } from "./checks/doubtful_plays.ts";
import type { GarbledText } from "./checks/garbled_text.ts";
import type { FreshRows } from "./checks/record_counts_check.ts";
import { buildDays, staleDays } from "./day_tables.ts";
import { buildLastPlays, lastPlayTables } from "./last_play_tables.ts";
import { affectedDays } from "./song_index.ts";

/** Returns what became of the freshly read events. */
export async function buildPlayTables(
  pending: PendingVersion,
  { changed }: CatalogBuilt,
  report: (progress: Progress) => void,
): Promise<FreshRows & { doubts: Doubts[]; garbled: GarbledText[] }> {
  const affected = changed ? await affectedDays(pending, changed) : pending.allDays();
  const days = [...new Set([...staleDays(pending), ...affected])].sort();
  const tables = lastPlayTables(pending, days);
  if (!days.length && !tables.length) return { kept: 0, duplicates: 0, doubts: [], garbled: [] };
  const lookup = catalogOf(pending);
  const onDays = (done: number): void =>
    report({ step: "building", done, total: days.length, unit: "days" });
  const { built, record } = await buildDays(pending, days, lookup, onDays);
  await Promise.all([
    record(),
    ...tables.map((table) => buildLastPlays(pending, table, lookup, { days, built })),
  ]);
  const total = (which: keyof FreshRows): number =>
    sum(built.map(({ fresh }) => fresh[which] ?? 0));
  return {
    kept: total("kept"),
    duplicates: total("duplicates"),
    otherEvents: total("otherEvents"),
    doubts: built.flatMap(({ doubts }) => doubts ?? []),
    garbled: built.flatMap(({ garbled }) => garbled),
  };
}
