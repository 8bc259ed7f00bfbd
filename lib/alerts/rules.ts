/** The rules that say in which ways a day is unlike the weeks before it. Where in doubt, they are silent. */
import type { AlertKind } from "../lake/run_reports.ts";
import { count, formatNumber, percent, printable } from "../support/text.ts";
import type { Day, Share } from "./day_series.ts";
import {
  type History,
  isFarAbove,
  isFarBelow,
  lowFor,
  lowOfCounts,
  MIN_DAYS,
  usualOf,
} from "./usual.ts";

export interface Finding {
  kind: AlertKind;
  /** What the day has, and what is usual. It completes a sentence that starts with the day. */
  text: string;
  /** The columns that have emptied. */
  columns?: string[];
}

/** A smaller day says too little, and a lake of such days is not watched. */
const MIN_EVENTS = 100;
/** A few people's listening may stop or change for any reason. It takes more users, or more events. */
const MIN_USERS = 10;
const MIN_EVENTS_WITHOUT_USERS = 500;
/** A share is judged only if the usual one would give the day this many rows. */
const MIN_EXPECTED = 20;

/** By how much each figure must at least lie outside its usual range. */
const FACTORS = {
  fewerEvents: 3,
  moreEvents: 1.75,
  /** Sending every event twice halves the share of those that differ in more than their time. */
  varied: 1.5,
  plays: 2,
  otherEvents: 4,
  matches: 3,
  filled: 3,
  users: 3,
  value: 10,
};

/** A column is usually filled, and a value is common, from these shares on. */
const USUALLY_FILLED = 0.5;
const COMMON = 0.02;

/** A day, and the days before it with the latest first. */
type Days = [today: Day, before: (Day | undefined)[]];

const historyOf = (before: Days[1], figure: (day: Day) => number | undefined): History =>
  before.map((day) => day && figure(day));

/** Returns the day's share and the usual one, if that is at `least` so much and has fallen far. */
function fallOf(
  [today, before]: Days,
  shareOf: (day: Day) => Share | undefined,
  factor: number,
  least = 0,
): { now: Share; usual: number } | undefined {
  const ratioOf = (day: Day): number | undefined => {
    const share = shareOf(day);
    return share && share.whole >= MIN_EXPECTED ? share.part / share.whole : undefined;
  };
  const ratio = ratioOf(today);
  if (ratio === undefined || ratio * factor >= 1) return undefined;
  const history = historyOf(before, ratioOf);
  const [now, low] = [shareOf(today)!, lowFor(history, factor)];
  const isFar = low >= least && low * now.whole >= MIN_EXPECTED &&
    isFarBelow(ratio, history, factor, low);
  return isFar ? { now, usual: usualOf(history) } : undefined;
}

const usually = (share: number): string => `where ${percent(share, 1)} is usual`;

function volume(days: Days, low: number, hasEnough: boolean): string | undefined {
  const [{ events }, before] = days;
  const history = historyOf(before, (day) => day.events);
  const text = `${events ? count(events, "event") : "no events"}, where ${
    formatNumber(usualOf(history.filter(Boolean)))
  } are usual`;
  const isFew = low >= MIN_EVENTS && isFarBelow(events, history, FACTORS.fewerEvents, low);
  const varied = ({ profile, events }: Day): Share | undefined =>
    profile && { part: profile.varied, whole: events };
  const fall = hasEnough && fallOf(days, varied, FACTORS.varied);
  if (fall) {
    return `${text}, and ${percent(events - fall.now.part, events)} of them repeat another at a ` +
      `different time, ${usually(1 - fall.usual)}`;
  }
  return isFew || isFarAbove(events, history, FACTORS.moreEvents) ? text : undefined;
}

function plays(days: Days): string | undefined {
  const fewer = fallOf(
    days,
    ({ plays, events }) => ({ part: plays, whole: events }),
    FACTORS.plays,
  );
  const others = ({ plays, events }: Day): Share => ({ part: events - plays, whole: events });
  const more = fallOf(days, others, FACTORS.otherEvents);
  const usual = fewer?.usual ?? (more && 1 - more.usual);
  const [{ plays, events }] = days;
  if (usual === undefined) return undefined;
  return `${count(plays, "play")} among ${count(events, "event")} (${percent(plays, events)}), ${
    usually(usual)
  }`;
}

function matches(days: Days): string | undefined {
  const fall = fallOf(
    days,
    ({ matched, plays }) => ({ part: matched, whole: plays }),
    FACTORS.matches,
  );
  const [{ matched, plays }] = days;
  return fall && `a song in the catalog for ${formatNumber(matched)} of ${count(plays, "play")} ` +
      `(${percent(matched, plays)}), ${usually(fall.usual)}`;
}

function nulls(days: Days): Finding | undefined {
  const emptied = [...days[0].filled.keys()].flatMap((column) => {
    const fall = fallOf(days, ({ filled }) => filled.get(column), FACTORS.filled, USUALLY_FILLED);
    return fall ? { column, ...fall } : [];
  });
  if (!emptied.length) return undefined;
  const texts = emptied.map(({ column, now: { part, whole }, usual }) =>
    `${column} in ${formatNumber(part)} of ${count(whole, "row")} (${percent(part, whole)}), ${
      usually(usual)
    }`
  );
  return {
    kind: "nulls",
    text: texts.join(", and "),
    columns: emptied.map(({ column }) => column),
  };
}

function users([today, before]: Days): string | undefined {
  const withId = (day: Day): number => day.filled.get("user_id")?.part ?? 0;
  const usersOf = (day: Day): number | undefined =>
    withId(day) >= MIN_EVENTS ? day.profile?.users : undefined;
  const perEvent = (day: Day): number | undefined => usersOf(day) && usersOf(day)! / withId(day);
  // On a busy day the same users do more, and on a slow one fewer users come. Neither is a fault.
  const isFew = [usersOf, perEvent].every((figure) =>
    isFarBelow(figure(today) ?? NaN, historyOf(before, figure), FACTORS.users)
  );
  if (!isFew) return undefined;
  return `${count(usersOf(today)!, "distinct user")} in ${count(withId(today), "event")}, where ` +
    `${formatNumber(usualOf(historyOf(before, usersOf)))} are usual`;
}

function swappedValues(days: Days, column: string): string[] {
  const [today, before] = days;
  const valuesOf = (day?: Day): string[] =>
    day?.profile?.common[column].map(([value]) => value) ?? [];
  const shareOf = (value: string) => ({ profile, events }: Day): Share | undefined =>
    profile &&
    { part: profile.common[column].find(([one]) => one === value)?.[1] ?? 0, whole: events };
  const ratioOf = (value: string, day: Day): number =>
    (shareOf(value)(day)?.part ?? 0) / day.events;
  const earlier = before.flatMap(valuesOf);
  // A value that has been common on no more than two days is still new.
  const gained = valuesOf(today).find((value) =>
    before.filter((day) => day && ratioOf(value, day) * FACTORS.value > ratioOf(value, today))
      .length <= 2
  );
  if (gained === undefined) return [];
  return [...new Set(earlier)].flatMap((lost) => {
    const fall = fallOf(days, shareOf(lost), FACTORS.value, COMMON);
    if (!fall || ratioOf(gained, today) < COMMON) return [];
    return `the ${column} ${printable(lost)} in ${
      percent(fall.now.part, today.events)
    } of its events, ` +
      `${usually(fall.usual)}, and the new ${column} ${printable(gained)} in ${
        percent(ratioOf(gained, today), 1)
      }`;
  });
}

function values(days: Days): string | undefined {
  const columns = Object.keys(days[0].profile?.common ?? {});
  return columns.flatMap((column) => swappedValues(days, column)).join(", and ") || undefined;
}

/** Whether these days are those of a service, in which no one person's habits decide the figures. */
function isService(before: Days[1]): boolean {
  const active = before.filter((day) => day?.events);
  const events = usualOf(historyOf(active, (day) => day.events));
  const users = usualOf(historyOf(active, (day) => day.profile?.users));
  const isOnePerson = users === 1 || users === 2;
  return before.filter(Boolean).length >= MIN_DAYS && events >= MIN_EVENTS && !isOnePerson &&
    (users >= MIN_USERS || events >= MIN_EVENTS_WITHOUT_USERS);
}

/** Compares a day that is over with the days before it, of which the latest comes first. */
export function findingsOf(today: Day, before: Days[1]): Finding[] {
  if (!isService(before)) return [];
  // On a day with few events, a handful of users decide every share.
  const low = lowOfCounts(historyOf(before, (day) => day.events), FACTORS.fewerEvents);
  const hasEnough = today.events >= Math.max(MIN_EVENTS, low / FACTORS.fewerEvents);
  const days: Days = [today, before];
  const found = (kind: AlertKind, text?: string): Finding[] => text ? [{ kind, text }] : [];
  const ofVolume = found("volume", volume(days, low, hasEnough));
  if (!hasEnough) return ofVolume;
  return [
    ...ofVolume,
    ...found("plays", plays(days)),
    ...found("matches", matches(days)),
    ...[nulls(days) ?? []].flat(),
    ...found("users", users(days)),
    ...found("values", values(days)),
  ];
}
