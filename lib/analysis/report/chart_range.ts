/**
 * Chooses the days that the report's charts cover. One play from a device with a wrong clock would
 * otherwise stretch the time axis over decades.
 */
import { sum } from "../../base/text.ts";

/** Days since 1970, both included. */
export interface ChartRange {
  first: number;
  last: number;
}

/** Days with plays belong to one cluster unless they are further apart than this. */
const MAX_GAP_DAYS = 90;

/**
 * Returns the range that covers the busiest cluster of days, and every other cluster that has at
 * least seven days with plays and a twentieth of all plays.
 */
export function chartRange(playsByDay: Map<number, number>): ChartRange {
  const clusters: (ChartRange & { days: number; plays: number })[] = [];
  for (const [day, plays] of [...playsByDay].sort(([a], [b]) => a - b)) {
    const cluster = clusters.at(-1);
    if (!cluster || day - cluster.last > MAX_GAP_DAYS) {
      clusters.push({ first: day, last: day, days: 1, plays });
    } else {
      Object.assign(cluster, { last: day, days: cluster.days + 1, plays: cluster.plays + plays });
    }
  }
  const busiest = clusters.reduce((best, cluster) => cluster.plays > best.plays ? cluster : best);
  const all = sum(playsByDay.values());
  const kept = clusters.filter((cluster) =>
    cluster === busiest || cluster.days >= 7 && cluster.plays >= all / 20
  );
  return { first: kept[0].first, last: kept.at(-1)!.last };
}

export type BarUnit = "day" | "week" | "month";

/** Returns the time that one bar stands for, so that all the bars fit on a phone's screen. */
export function barUnit({ first, last }: ChartRange): BarUnit {
  const days = last - first;
  if (days < 120) return "day";
  return days < 730 ? "week" : "month";
}
