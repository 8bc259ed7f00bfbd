/** Builds every table that comes from the logs: the day tables, and then those like `users`. */
import { allDays, type Changes, type Draft } from "../lake/writing/draft.ts";
import type { Progress } from "../lake/writing/run_options.ts";
import { sum } from "../support/text.ts";
import { type CatalogBuilt, catalogOf } from "./catalog_tables.ts";
import type { Doubts } from "./checks/doubtful_plays.ts";
import type { GarbledText } from "./checks/garbled_text.ts";
import type { FreshRows } from "./checks/record_counts_check.ts";
import { buildDayBatches, finishDays, staleDays } from "./day_tables.ts";
import { buildLastPlays, lastPlayTables } from "./last_play_tables.ts";
import { planMonths } from "./month_files.ts";
import { affectedDays } from "./song_index.ts";

/** Beside the changes, it says what became of the freshly read events. */
export interface PlayTablesBuilt extends FreshRows {
  changes: Changes;
  doubts: Doubts[];
  garbled: GarbledText[];
}

export async function buildPlayTables(
  draft: Draft,
  changedSongs: CatalogBuilt["changedSongs"],
  report: (progress: Progress) => void,
): Promise<PlayTablesBuilt> {
  const affected = changedSongs === "any"
    ? allDays(draft)
    : await affectedDays(draft, changedSongs);
  const { days, busyMonths } = planMonths(draft, new Set([...staleDays(draft), ...affected]));
  const catalog = catalogOf(draft);
  const onDays = (done: number): void =>
    report({ step: "building", done, total: days.length, unit: "days" });
  const built = await buildDayBatches(draft, days, busyMonths, catalog, onDays);
  const [ofDays, ...others] = await Promise.all([
    finishDays(draft, days, built),
    ...lastPlayTables(draft, days).map((table) =>
      buildLastPlays(draft, table, catalog, { days, built })
    ),
  ]);
  const total = (which: keyof FreshRows): number =>
    sum(built.map(({ fresh }) => fresh[which] ?? 0));
  return {
    changes: { ...ofDays, groups: Object.assign({}, ofDays.groups, ...others) },
    kept: total("kept"),
    duplicates: total("duplicates"),
    otherEvents: total("otherEvents"),
    doubts: built.flatMap(({ doubts }) => doubts ?? []),
    garbled: built.flatMap(({ garbled }) => garbled),
  };
}
