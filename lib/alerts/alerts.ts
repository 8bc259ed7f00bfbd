/**
 * An alert says that a day is unlike the weeks before it. Alerts are worked out from the figures in
 * the manifest whenever they are asked for. Nothing about them is stored, so mending the data ends
 * them.
 */
import { daysInRanges } from "../lake/manifest/key_ranges.ts";
import type { Manifest } from "../lake/manifest/manifest.ts";
import { listsIn, loadPart } from "../lake/manifest/parts.ts";
import { nameBelow, playsOnlyDays } from "../lake/manifest/sources.ts";
import type { Alert } from "../lake/run_reports.ts";
import { loadUnreadKeys } from "../lake/unread_keys.ts";
import type { Store } from "../support/storage/store.ts";
import { formatNumber, printable } from "../support/text.ts";
import { Calendar, daysAfter } from "./day_series.ts";
import { movedKeyAdvice } from "./moved_keys.ts";
import { type Finding, findingsOf } from "./rules.ts";

/** `status` fails for an alert on one of this many last days. */
const RECENT_DAYS = 3;
const FILES_NAMED = 3;

/** Picks the days to look at, in order. Those that are still arriving are left out afterwards. */
export type DayChoice = (calendar: Calendar) => string[];

function daysFrom(first: string | undefined, last: string | undefined): string[] {
  return first && last ? daysInRanges([[first, last]]) : [];
}

export const ALL_DAYS: DayChoice = (calendar) =>
  daysFrom(calendar.days[0], calendar.lastWholeDay());

export const RECENT: DayChoice = (calendar) => {
  const last = calendar.lastDay();
  return daysFrom(last && daysAfter(last, 1 - RECENT_DAYS), calendar.lastWholeDay());
};

/** The days whose figures a run has changed, and those that were not over before it. */
export function changedSince(before: Manifest, { days }: Manifest): DayChoice {
  return (calendar) => {
    const judged = new Calendar(before).lastWholeDay();
    const changed = Object.keys({ ...before.days, ...days }).filter((day) =>
      before.days[day] !== days[day]
    );
    const later = daysFrom(
      judged ? daysAfter(judged, 1) : calendar.days[0],
      calendar.lastWholeDay(),
    );
    return [...new Set([...changed, ...later])].sort();
  };
}

/** Applies the rules to these days, as far as they are over. */
export function findAlerts(calendar: Calendar, choose: DayChoice): (Finding & { day: string })[] {
  const last = calendar.lastWholeDay() ?? "";
  return choose(calendar).filter((day) => day <= last).flatMap((day) => {
    const today = calendar.get(day);
    return today ? findingsOf(today, calendar.before(day)).map((one) => ({ ...one, day })) : [];
  });
}

function filesSentence({ inputs: { logs: { root, files, kept } } }: Manifest, day: string): string {
  const sources = [
    ...Object.entries(files),
    ...Object.values(kept).map((one) => [one.location, one] as const),
  ];
  // The files that have little else come first.
  const own = sources.filter(([, { days }]) => days?.includes(day))
    .sort(([, a], [, b]) => a.days!.length - b.days!.length);
  const names = [...new Set(own.map(([location]) => printable(nameBelow(root, location))))];
  if (!names.length) return "No input file has an event of that day.";
  const more = names.length > FILES_NAMED
    ? ` and ${formatNumber(names.length - FILES_NAMED)} more`
    : "";
  return `Its events are from ${names.slice(0, FILES_NAMED).join(", ")}${more}.`;
}

/** Returns the alerts of some days, in order. It reads more of `_meta` only if there are any. */
export async function loadAlerts(
  store: Store,
  manifest: Manifest,
  choose: DayChoice,
): Promise<Alert[]> {
  if (!findAlerts(new Calendar(manifest), choose).length) return [];
  for (const part of [{ sourcesOf: "logs" }, { keptOf: "logs" }] as const) {
    await loadPart(listsIn(store), [manifest], part);
  }
  const found = findAlerts(
    new Calendar(manifest, new Set(playsOnlyDays(manifest.inputs.logs))),
    choose,
  );
  const unread = found.some(({ columns }) => columns) && await loadUnreadKeys(store, manifest) ||
    [];
  return found.map(({ day, kind, text, columns = [] }) => ({
    day,
    kind,
    message: `${day} has ${text}. ${filesSentence(manifest, day)}` +
      movedKeyAdvice(day, columns, unread, manifest.options),
  }));
}
