/**
 * The audit, which is the lake's one general guard against loss. Before every publish it compares
 * the rebuilt tables with the published ones, and stops the run if rows or values would be lost
 * that the run was not told to remove. It knows nothing of how they were lost, so it also catches
 * a cause that nobody foresaw.
 */
import { isDeepStrictEqual } from "node:util";
import type { PendingVersion } from "../../lake/writing/draft.ts";
import { DEFAULT_REJECT_LIMIT } from "../../lake/writing/plan.ts";
import { playPagesOf } from "../../mapping/field_mapping.ts";
import { SparkifyError } from "../../support/errors.ts";
import { count, firstFew, formatNumber, sum } from "../../support/text.ts";
import { type TableName, tablesFor } from "../../tables/all_tables.ts";
import { likelyCauses } from "./likely_causes.ts";
import { compareWithPublished, type Comparison } from "./published_figures.ts";

/** A fall in the rows of a table or a day, or in the values of one of its columns. */
interface Loss {
  table: TableName;
  day?: string;
  column?: string;
  published: number;
  rebuilt: number;
}

/** Whether `--play-page` has changed. One that leaves no play at all is taken for a slip. */
function choosesOtherPlays({ plan: { base, job }, days }: PendingVersion): boolean {
  return !isDeepStrictEqual(playPagesOf(base.options), playPagesOf(job.options)) &&
    Object.values(days).some(({ plays }) => plays > 0);
}

/** How many rows a table or a day may lose, because the run was told to remove or change them. */
function allowedRows({ table, day }: Comparison, pending: PendingVersion): number {
  const { plan, ordered } = pending;
  const before = plan.base.options;
  const now = plan.job.options;
  if (table === "songs") return ordered.songs;
  if (table === "artists") return ordered.songs + ordered.artists;
  if (choosesOtherPlays(pending)) return Infinity;
  if (table === "songplays" && now.unmatched === "drop") {
    if (before.unmatched !== "drop" || mayUnmatch(pending)) return Infinity;
  }
  return day ? ordered.days[day] ?? 0 : sum(Object.values(ordered.days));
}

/** Whether the run was told to do something after which fewer plays may match a song. */
function mayUnmatch({ plan, ordered }: PendingVersion): boolean {
  const before = plan.base.options;
  const now = plan.job.options;
  return ordered.songs > 0 || before.match !== now.match || before.repairText !== now.repairText;
}

/** Whether the run was told to do something that may blank any number of a column's values. */
function isColumnExempt({ table }: Comparison, column: string, pending: PendingVersion): boolean {
  const before = pending.plan.base.options;
  const now = pending.plan.job.options;
  const playsChanged = choosesOtherPlays(pending);
  const wasUnset = column in tablesFor(before)[table].columns &&
    !(column in tablesFor(now)[table].columns);
  if (wasUnset || (playsChanged && table !== "events")) return true;
  if (column === "song_id") return mayUnmatch(pending);
  if (column === "artist_id") return mayUnmatch(pending) || pending.ordered.artists > 0;
  if (table !== "events" || column !== "songplay_id") return false;
  return playsChanged ||
    (now.unmatched === "drop" && (before.unmatched !== "drop" || mayUnmatch(pending)));
}

/** Whether a fall in values is more than the default allowance for rejects. */
function exceedsAllowance(lost: number, published: number): boolean {
  const { percent, least } = DEFAULT_REJECT_LIMIT;
  return lost > Math.max(lost < published ? least : 0, published * percent / 100);
}

function findLosses(comparisons: Comparison[], pending: PendingVersion): Loss[] {
  const losses: Loss[] = [];
  /** Falls that are small on each day may add up, so each column is also judged as a whole. */
  const columns = new Map<string, { lost: number; published: number; days: Loss[] }>();
  for (const comparison of comparisons) {
    const { table, day, published, rebuilt } = comparison;
    const rowsLost = Math.max(0, published.rows - rebuilt.rows);
    if (rowsLost > allowedRows(comparison, pending)) {
      losses.push({ table, day, published: published.rows, rebuilt: rebuilt.rows });
      continue;
    }
    const allowed = Math.max(rowsLost, pending.ordered.days[day!] ?? 0);
    for (const [column, before] of Object.entries(published.values)) {
      const after = rebuilt.values[column] ?? 0;
      const lost = before - after - allowed;
      const total = columns.getOrInsert(`${table} ${column}`, { lost: 0, published: 0, days: [] });
      total.published += before;
      if (lost <= 0 || isColumnExempt(comparison, column, pending)) continue;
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
 * Throws if the pending version would lose anything that the run was not told to remove, unless the
 * operator accepts that. A rollback is such an order as a whole.
 */
export async function auditLosses(pending: PendingVersion, rejected: number): Promise<void> {
  const { rules, leaving } = pending.plan;
  if (leaving) return;
  const losses = findLosses(await compareWithPublished(pending), pending);
  if (!losses.length) return;
  const list = firstFew(losses.map(describe), losses.length, 10);
  if (rules.acceptLoss) {
    pending.notices.push(
      `As --accept-loss allows, this run publishes less than the lake had:\n${list}`,
    );
    return;
  }
  const columns = losses.flatMap(({ table, column }) => table === "songplays" ? column ?? [] : []);
  throw new SparkifyError([
    "The audit stopped this run, which would lose data that it was not told to remove:",
    list,
    ...likelyCauses(pending, columns, rejected),
    "If you mean to lose this, run etl once with --accept-loss.",
    ...pending.notices,
  ].join("\n"));
}
