/**
 * A compact way for the manifest to name a subset of the lake's files: keys that follow each other
 * in sorted order are named by the first and the last.
 */
import { DAY_MS } from "../../tables/expressions.ts";
import { dayOf } from "../layout.ts";

/** Some of a lake's files, in few words: keys that follow each other are named by their two ends. */
export type KeyRange = [first: string, last: string];

/** The ranges that hold the `chosen` of `keys`, and none of the others. */
export function rangesOf(keys: string[], chosen: (key: string) => boolean): KeyRange[] {
  const ranges: KeyRange[] = [];
  let open: KeyRange | undefined;
  for (const key of keys.toSorted()) {
    if (!chosen(key)) open = undefined;
    else if (open) open[1] = key;
    else ranges.push(open = [key, key]);
  }
  return ranges;
}

export function inRanges(ranges: readonly KeyRange[], key: string): boolean {
  let [low, high] = [0, ranges.length];
  while (low < high) {
    const middle = low + high >> 1;
    if (key < ranges[middle][0]) high = middle;
    else if (key > ranges[middle][1]) low = middle + 1;
    else return true;
  }
  return false;
}

/** Names days that follow each other by the first and the last. */
export function consecutiveDays(days: Iterable<string>): KeyRange[] {
  const ranges: KeyRange[] = [];
  for (const day of [...new Set(days)].sort()) {
    const last = ranges.at(-1);
    if (last && Date.parse(day) - Date.parse(last[1]) === DAY_MS) last[1] = day;
    else ranges.push([day, day]);
  }
  return ranges;
}

export function daysInRanges(ranges: KeyRange[]): string[] {
  return ranges.flatMap(([first, last]) => {
    const length = (Date.parse(last) - Date.parse(first)) / DAY_MS + 1;
    return Array.from({ length }, (_, n) => dayOf(Date.parse(first) + n * DAY_MS));
  });
}
