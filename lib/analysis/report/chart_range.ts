/**
 * Chooses the days that the report's charts cover. One play from a device with a wrong clock would
 * otherwise stretch the time axis over decades.
 */
import { sum } from "../../support/text.ts";
import { DAY_MS } from "../../tables/expressions.ts";

/** Days since 1970, both included. */
export interface ChartRange {
  first: number;
  last: number;
}

/** Days with events belong to one cluster unless they are further apart than this. */
const MAX_GAP_DAYS = 90;

/**
 * Returns the range that covers the busiest cluster of days, and every other cluster that has at
 * least seven days with events and a twentieth of all events.
 */
export function chartRange(eventsByDay: Map<number, number>): ChartRange {
  const clusters: (ChartRange & { days: number; events: number })[] = [];
  for (const [day, events] of [...eventsByDay].sort(([a], [b]) => a - b)) {
    const cluster = clusters.at(-1);
    if (!cluster || day - cluster.last > MAX_GAP_DAYS) {
      clusters.push({ first: day, last: day, days: 1, events });
    } else {
      Object.assign(cluster, {
        last: day,
        days: cluster.days + 1,
        events: cluster.events + events,
      });
    }
  }
  const busiest = clusters.reduce((best, cluster) => cluster.events > best.events ? cluster : best);
  const all = sum(eventsByDay.values());
  const kept = clusters.filter((cluster) =>
    cluster === busiest || cluster.days >= 7 && cluster.events >= all / 20
  );
  return { first: kept[0].first, last: kept.at(-1)!.last };
}

export function isInRange(day: number, { first, last }: ChartRange): boolean {
  return day >= first && day <= last;
}

/** Cuts a range at each New Year. */
export function yearsOf({ first, last }: ChartRange): ChartRange[] {
  const nextYear = Date.UTC(new Date(first * DAY_MS).getUTCFullYear() + 1, 0) / DAY_MS;
  if (nextYear > last) return [{ first, last }];
  return [{ first, last: nextYear - 1 }, ...yearsOf({ first: nextYear, last })];
}

export type BarUnit = "day" | "week" | "month" | "quarter";

/** Returns the time that one bar stands for, so that all the bars fit on a phone's screen. */
export function barUnit({ first, last }: ChartRange): BarUnit {
  const days = last - first;
  if (days < 100) return "day";
  if (days < 2 * 365) return "week";
  return days < 8 * 365 ? "month" : "quarter";
}
