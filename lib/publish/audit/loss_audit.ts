/**
 * The audit, which is the lake's one general guard against loss. Before every publish it compares
 * the rebuilt tables with the published ones, and stops the run if rows or values would be lost
 * that the run was not told to remove. It knows nothing of how they were lost, so it also catches
 * a cause that nobody foresaw.
 */
import { isDeepStrictEqual } from "node:util";
import type { LakeOptions } from "../../lake/manifest/manifest.ts";
import { mappingHash } from "../../lake/manifest/sources.ts";
import type { Changes, Draft } from "../../lake/writing/draft.ts";
import { DEFAULT_REJECT_LIMIT } from "../../lake/writing/plan.ts";
import { playPagesOf } from "../../mapping/field_mapping.ts";
import { EXTRA_COLUMN } from "../../mapping/input_schema.ts";
import { SparkifyError } from "../../support/errors.ts";
import { count, firstFew, formatNumber, sum } from "../../support/text.ts";
import { type TableName, tablesFor } from "../../tables/all_tables.ts";
import { likelyCauses, type Mishaps } from "./likely_causes.ts";
import { compareWithPublished, type Comparison } from "./published_figures.ts";

/** A fall in the rows of a table or a day, or in the values of one of its columns. */
interface Loss {
  table: TableName;
  day?: string;
  column?: string;
  published: number;
  rebuilt: number;
}

/** What the run was told to do that may cost rows or values. */
interface Orders {
  before: LakeOptions;
  now: LakeOptions;
  /** The rows of each kind of `OrderedLoss`. Events are by day. */
  events: Record<string, number>;
  songs: number;
  artists: number;
  /** Whether `--play-page` has changed. One that leaves no play at all is taken for a slip. */
  choosesOtherPlays: boolean;
}

function ordersOf({ plan: { base, job }, days, orderedLosses }: Draft): Orders {
  const choosesOtherPlays =
    !isDeepStrictEqual(playPagesOf(base.options), playPagesOf(job.options)) &&
    Object.values(days).some(({ plays }) => plays > 0);
  const rows = { events: {} as Orders["events"], songs: 0, artists: 0 };
  for (const loss of orderedLosses) {
    if (loss.of === "events") rows.events[loss.day] = (rows.events[loss.day] ?? 0) + loss.rows;
    else rows[loss.of] += loss.rows;
  }
  return { before: base.options, now: job.options, choosesOtherPlays, ...rows };
}

/** Whether fewer plays may match a song. */
function mayUnmatch({ before, now, songs }: Orders): boolean {
  return songs > 0 || before.match !== now.match || before.repairText !== now.repairText;
}

/** Whether more plays may be left out of `songplays` because they match no song. */
function mayDropUnmatched(orders: Orders): boolean {
  const { before, now } = orders;
  return now.unmatched === "drop" && (before.unmatched !== "drop" || mayUnmatch(orders));
}

/** How many rows a table or a day may lose. */
function allowedRows({ table, day }: Comparison, orders: Orders): number {
  if (table === "songs") return orders.songs;
  if (table === "artists") return orders.songs + orders.artists;
  if (orders.choosesOtherPlays) return Infinity;
  if (table === "songplays" && mayDropUnmatched(orders)) return Infinity;
  return day ? orders.events[day] ?? 0 : sum(Object.values(orders.events));
}

/** Whether any number of a column's values may be blanked. */
function isColumnExempt({ table }: Comparison, column: string, orders: Orders): boolean {
  const { before, now, choosesOtherPlays } = orders;
  const wasUnset = column in tablesFor(before)[table].columns &&
    !(column in tablesFor(now)[table].columns);
  if (wasUnset || (choosesOtherPlays && table !== "events")) return true;
  // Its keys go to other columns, or are dropped, as the options say.
  if (column === EXTRA_COLUMN && (before.extraColumn || now.extraColumn)) {
    return before.extraColumn !== now.extraColumn ||
      mappingHash("logs", before) !== mappingHash("logs", now);
  }
  if (column === "song_id") return mayUnmatch(orders);
  if (column === "artist_id") return mayUnmatch(orders) || orders.artists > 0;
  if (table !== "events" || column !== "songplay_id") return false;
  return choosesOtherPlays || mayDropUnmatched(orders);
}

/** Whether a fall in values is more than the default allowance for rejects. */
function exceedsAllowance(lost: number, published: number): boolean {
  const { percent, least } = DEFAULT_REJECT_LIMIT;
  return lost > Math.max(lost < published ? least : 0, published * percent / 100);
}

function findLosses(comparisons: Comparison[], orders: Orders): Loss[] {
  const losses: Loss[] = [];
  /** Falls that are small on each day may add up, so each column is also judged as a whole. */
  const columns = new Map<string, { lost: number; published: number; days: Loss[] }>();
  for (const comparison of comparisons) {
    const { table, day, published, rebuilt } = comparison;
    const rowsLost = Math.max(0, published.rows - rebuilt.rows);
    if (rowsLost > allowedRows(comparison, orders)) {
      losses.push({ table, day, published: published.rows, rebuilt: rebuilt.rows });
      continue;
    }
    const allowed = Math.max(rowsLost, orders.events[day!] ?? 0);
    for (const [column, before] of Object.entries(published.values)) {
      const after = rebuilt.values[column] ?? 0;
      const lost = before - after - allowed;
      const total = columns.getOrInsert(`${table} ${column}`, { lost: 0, published: 0, days: [] });
      total.published += before;
      if (lost <= 0 || isColumnExempt(comparison, column, orders)) continue;
      const loss = { table, day, column, published: before, rebuilt: after };
      if (exceedsAllowance(lost, before)) losses.push(loss);
      else {
        total.lost += lost;
        total.days.push(loss);
      }
    }
  }
  const spread = [...columns.values()].filter(({ lost, published }) =>
    exceedsAllowance(lost, published)
  );
  return [...losses, ...spread.flatMap(({ days }) => days)];
}

function describe({ table, day, column, published, rebuilt }: Loss): string {
  const what = column ? `${count(published, "value")} of ${column}` : count(published, "row");
  return `${table}${day ? ` on ${day}` : ""} has ${what}, and would have ${formatNumber(rebuilt)}`;
}

/**
 * Throws if the draft would lose anything that the run was not told to remove, unless the
 * operator accepts that. A rollback is such an order as a whole.
 */
export async function auditLosses(draft: Draft, mishaps: Mishaps): Promise<Changes> {
  const { rules, leaving } = draft.plan;
  if (leaving) return {};
  const losses = findLosses(await compareWithPublished(draft), ordersOf(draft));
  if (!losses.length) return {};
  const list = firstFew(losses.map(describe), losses.length, 10);
  if (rules.acceptLoss) {
    return {
      notices: [`As --accept-loss allows, this run publishes less than the lake had:\n${list}`],
    };
  }
  const columns = losses.flatMap(({ table, column }) => table === "songplays" ? column ?? [] : []);
  throw new SparkifyError([
    "The audit stopped this run, which would lose data that it was not told to remove:",
    list,
    ...likelyCauses(draft.plan, columns, mishaps),
    "If you mean to lose this, run etl once with --accept-loss.",
    ...draft.notices,
  ].join("\n"));
}
