/**
 * The audit, which is the lake's one general guard against loss. Before every publish it compares
 * the rebuilt tables with the published ones, and stops the run if rows or values would be lost
 * that the run was not told to remove. It knows nothing of how they were lost, so it also catches
 * a cause that nobody foresaw.
 */
import { isDeepStrictEqual } from "node:util";
import { GROUPS } from "../../lake/layout.ts";
import type { LakeOptions } from "../../lake/manifest/manifest.ts";
import { type InputName, mappingHash } from "../../lake/manifest/sources.ts";
import type { LostKey } from "../../lake/unread_keys.ts";
import type { Changes, Draft } from "../../lake/writing/draft.ts";
import { DEFAULT_REJECT_LIMIT } from "../../lake/writing/plan.ts";
import { playPagesOf } from "../../mapping/field_mapping.ts";
import { EXTRA_COLUMN } from "../../mapping/input_schema.ts";
import { SparkifyError } from "../../support/errors.ts";
import { count, firstFew, formatNumber, sum } from "../../support/text.ts";
import { type TableName, tablesFor } from "../../tables/all_tables.ts";
import { playsOfDroppedSongs } from "./dropped_songs.ts";
import { likelyCauses, type Mishaps } from "./likely_causes.ts";
import { describeLostKeys, unorderedKeyLosses } from "./lost_keys.ts";
import { compareWithPublished, type Comparison } from "./published_figures.ts";

/** The columns that a play gets from its song. */
const MATCH_COLUMNS = ["song_id", "artist_id"];

/** A fall in the rows of a table or a day, or in the values of one of its columns. */
interface Loss {
  table: TableName;
  day?: string;
  column?: string;
  published: number;
  rebuilt: number;
}

/** The rows that may leave, and those of them that are to leave for certain, with their values. */
interface OrderedRows {
  all: number;
  leaving: number;
}

/** What the run was told to do that may cost rows or values. */
interface Orders {
  before: LakeOptions;
  now: LakeOptions;
  /** The rows of each kind of `OrderedLoss`. Events and matches are by day. */
  events: Record<string, OrderedRows>;
  songs: OrderedRows;
  artists: number;
  matches: Record<string, number>;
  /** Whether any play of the lake still matches a song. */
  hasMatches: boolean;
  /** Whether `--play-page` has changed. One that leaves no play at all is taken for a slip. */
  choosesOtherPlays: boolean;
}

function ordersOf(
  { plan: { base, job }, days, orderedLosses }: Draft,
  matches: Orders["matches"],
): Orders {
  const choosesOtherPlays =
    !isDeepStrictEqual(playPagesOf(base.options), playPagesOf(job.options)) &&
    Object.values(days).some(({ plays }) => plays > 0);
  const hasMatches = Object.values(days).some(({ matched }) => matched > 0);
  const rows = { events: {} as Orders["events"], songs: { all: 0, leaving: 0 }, artists: 0 };
  for (const loss of orderedLosses) {
    if (loss.of === "matches") continue;
    if (loss.of === "artists") {
      rows.artists += loss.rows;
      continue;
    }
    const own = loss.of === "songs" ? rows.songs : rows.events[loss.day] ??= { all: 0, leaving: 0 };
    own.all += loss.rows;
    if (!loss.areOnlyChanged) own.leaving += loss.rows;
  }
  return {
    before: base.options,
    now: job.options,
    choosesOtherPlays,
    matches,
    hasMatches,
    ...rows,
  };
}

/** Whether the options have changed how plays are matched to songs. */
function matchesOtherwise({ before, now }: Orders): boolean {
  return before.match !== now.match || before.repairText !== now.repairText;
}

/** Whether the options may leave more plays out of `songplays` because they match no song. */
function mayDropUnmatched(orders: Orders): boolean {
  const { before, now } = orders;
  return now.unmatched === "drop" && (before.unmatched !== "drop" || matchesOtherwise(orders));
}

/** How many rows a table or a day may lose. */
function allowedRows({ table, day, published }: Comparison, orders: Orders): number {
  if (table === "songs") return orders.songs.all;
  if (table === "artists") return orders.songs.all + orders.artists;
  if (orders.choosesOtherPlays) return Infinity;
  if (!day) return sum(Object.values(orders.events).map(({ all }) => all));
  const ordered = orders.events[day]?.all ?? 0;
  if (table !== "songplays" || orders.now.unmatched !== "drop") return ordered;
  // A play that loses its song leaves this table. `songplay_id` in `events` shows how many do.
  return mayDropUnmatched(orders) || orders.songs.all ? published.rows : ordered;
}

/** How many of a column's values may be blanked, besides those of the rows that leave. */
function allowedBlanks({ table, day }: Comparison, column: string, orders: Orders): number {
  const { before, now, choosesOtherPlays } = orders;
  const wasUnset = column in tablesFor(before)[table].columns &&
    !(column in tablesFor(now)[table].columns);
  if (wasUnset || (day && choosesOtherPlays && table !== "events")) return Infinity;
  // Its keys go to other columns, or are dropped, as the options say.
  if (column === EXTRA_COLUMN && (before.extraColumn || now.extraColumn)) {
    const isReadOtherwise = mappingHash("logs", before) !== mappingHash("logs", now);
    return isReadOtherwise || before.extraColumn !== now.extraColumn ? Infinity : 0;
  }
  const ofDroppedSongs = orders.matches[day!] ?? 0;
  if (table === "songplays" && MATCH_COLUMNS.includes(column)) {
    return matchesOtherwise(orders) ? Infinity : ofDroppedSongs;
  }
  if (table !== "events" || column !== "songplay_id") return 0;
  if (choosesOtherPlays || mayDropUnmatched(orders)) return Infinity;
  return now.unmatched === "drop" ? ofDroppedSongs : 0;
}

/**
 * Whether a fall in values is more than the default allowance for rejects. Unless it `mayBeAll`, a
 * fall to none is too much, however few there were.
 */
function exceedsAllowance(lost: number, published: number, mayBeAll: boolean): boolean {
  const { percent, least } = DEFAULT_REJECT_LIMIT;
  return lost > Math.max(lost < published || mayBeAll ? least : 0, published * percent / 100);
}

function findLosses(comparisons: Comparison[], orders: Orders): Loss[] {
  const losses: Loss[] = [];
  /** Falls that are small on each day may add up, so each column is also judged as a whole. */
  const columns = new Map<
    string,
    { lost: number; published: number; mayBeAll: boolean; days: Loss[] }
  >();
  for (const comparison of comparisons) {
    const { table, day, published, rebuilt } = comparison;
    const rowsLost = Math.max(0, published.rows - rebuilt.rows);
    if (rowsLost > allowedRows(comparison, orders) && !comparison.isOfValues) {
      losses.push({ table, day, published: published.rows, rebuilt: rebuilt.rows });
      continue;
    }
    const leaving = Math.max(rowsLost, (day ? orders.events[day] : orders.songs)?.leaving ?? 0);
    for (const [column, before] of Object.entries(published.values)) {
      const after = rebuilt.values[column] ?? 0;
      // Rows that leave take their values along, but the rows that replace them must have some too.
      // With only a few values, it may be chance that they have none.
      const isEmptied = before > DEFAULT_REJECT_LIMIT.least &&
        2 * after * published.rows < before * rebuilt.rows;
      const fall = before - after - (isEmptied ? rowsLost : leaving);
      const lost = fall > 0 ? fall - allowedBlanks(comparison, column, orders) : 0;
      // With a small catalog, one corrected song may be the only match of a day.
      const mayBeAll = !!day && [...MATCH_COLUMNS, "songplay_id"].includes(column) &&
        orders.hasMatches;
      const total = columns.getOrInsert(`${table} ${column}`, {
        lost: 0,
        published: 0,
        mayBeAll,
        days: [],
      });
      total.published += before;
      if (lost <= 0) continue;
      const loss = { table, day, column, published: before, rebuilt: after };
      if (exceedsAllowance(lost, before, mayBeAll)) losses.push(loss);
      else {
        total.lost += lost;
        total.days.push(loss);
      }
    }
  }
  const spread = [...columns.values()].filter(({ lost, published, mayBeAll }) =>
    exceedsAllowance(lost, published, mayBeAll)
  );
  return [...losses, ...spread.flatMap(({ days }) => days)];
}

/** The inputs of which a file has given other rows or values than the lake had. */
function changedInputs({ orderedLosses, changed }: Draft): InputName[] {
  const hasChangedLog = orderedLosses.some((loss) => loss.of === "events" && loss.rows > 0);
  return [
    ...hasChangedLog ? ["logs" as const] : [],
    ...changed.has(GROUPS.catalog) ? ["songs" as const] : [],
  ];
}

function describe({ table, day, column, published, rebuilt }: Loss): string {
  const what = column ? `${count(published, "value")} of ${column}` : count(published, "row");
  return `${table}${day ? ` on ${day}` : ""} has ${what}, and would have ${formatNumber(rebuilt)}`;
}

/**
 * Throws if the draft would lose anything that the run was not told to remove, unless the
 * operator accepts that. A rollback is such an order as a whole.
 */
export async function auditLosses(
  draft: Draft,
  mishaps: Mishaps,
  lostKeys: LostKey[],
): Promise<Changes> {
  const { rules, leaving } = draft.plan;
  if (leaving) return {};
  const comparisons = await compareWithPublished(draft);
  const days = new Set(comparisons.flatMap(({ day }) => day ?? []));
  const losses = findLosses(comparisons, ordersOf(draft, await playsOfDroppedSongs(draft, days)));
  // Rows that came back from the tables have no unread keys, and the repair has said so.
  const keys = mishaps.lostState ? [] : unorderedKeyLosses(draft, lostKeys);
  if (!losses.length && !keys.length) return {};
  const lines = [
    ...losses.map(describe),
    ...keys.length ? [`the state would lose ${count(keys.length, "unread key")}`] : [],
  ];
  const list = firstFew(lines, lines.length, 10);
  if (rules.acceptLoss) {
    return {
      notices: [`As --accept-loss allows, this run publishes less than the lake had:\n${list}`],
    };
  }
  const columns = losses.flatMap(({ table, column }) => table === "songplays" ? column ?? [] : []);
  throw new SparkifyError([
    "The audit stopped this run, which would lose data that it was not told to remove:",
    list,
    ...losses.length ? likelyCauses(draft.plan, columns, mishaps, changedInputs(draft)) : [],
    ...keys.length ? [describeLostKeys(draft, keys)] : [],
    "If you mean to lose this, run etl once with --accept-loss.",
    ...draft.notices,
  ].join("\n"));
}
