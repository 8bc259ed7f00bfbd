/**
 * Plans when listeners upgrade, downgrade and cancel. The plays are given, each with its level, so
 * the plan fits around them: a listener downgrades only for a break in their listening or after
 * their last session, and cancels only after their last session.
 */
import { type Random, randomInt, seeded } from "./random.ts";
import { DAY, HOUR, type Listener, type Session } from "./sessions.ts";

/** A change of subscription. It applies to every event after the millisecond `ts`. */
export interface Change {
  kind: "upgrade" | "downgrade" | "cancel";
  ts: number;
}

/** Each listener's changes, in time order. Everybody starts on the free level. */
export type Subscriptions = Map<Listener, Change[]>;

interface Span {
  from: number;
  to: number;
}

interface Activity {
  lastSeen: number;
  /** The longest time between two of the listener's days in which they paid and logged nothing. */
  longestBreak?: Span;
}

/** A listener who is away for this long may downgrade or cancel. */
const LONG_ABSENCE = 2 * DAY;

function lengthOf(span?: Span): number {
  return span ? span.to - span.from : 0;
}

/** The times of each listener's first and last event in these sessions. */
function spansOf(sessions: Iterable<Session>): Map<Listener, Span> {
  const spans = new Map<Listener, Span>();
  for (const { who, events } of sessions) {
    const { from = Infinity, to = -Infinity } = spans.get(who) ?? {};
    spans.set(who, { from: Math.min(from, events[0].ts), to: Math.max(to, events.at(-1)!.ts) });
  }
  return spans;
}

function activityOf(days: Iterable<Iterable<Session>>): Map<Listener, Activity> {
  const activity = new Map<Listener, Activity>();
  for (const sessions of days) {
    for (const [who, today] of spansOf(sessions)) {
      const before = activity.get(who);
      const away = before && before.lastSeen >= who.paidFrom
        ? { from: before.lastSeen, to: today.from }
        : undefined;
      const isLonger = lengthOf(away) > lengthOf(before?.longestBreak);
      activity.set(who, {
        lastSeen: today.to,
        longestBreak: isLonger ? away : before?.longestBreak,
      });
    }
  }
  return activity;
}

/** The changes that a listener makes while they are away. The logs stop at `end`. */
function* changesWhileAway(
  random: Random,
  who: Listener,
  { lastSeen, longestBreak }: Activity,
  end: number,
): Generator<Change> {
  const someHours = (): number => HOUR + randomInt(random, 10 * HOUR);
  if (longestBreak && lengthOf(longestBreak) >= LONG_ABSENCE && random() < 0.4) {
    yield { kind: "downgrade", ts: longestBreak.from + someHours() };
    yield { kind: "upgrade", ts: longestBreak.to - someHours() };
  }
  if (end - lastSeen < LONG_ABSENCE) return;
  const ts = lastSeen + someHours();
  if (random() < 0.5) yield { kind: "cancel", ts };
  else if (lastSeen >= who.paidFrom && random() < 0.6) yield { kind: "downgrade", ts };
}

/** Plans the changes of every listener, given the sessions of each day up to the time `end`. */
export function planSubscriptions(
  seed: number,
  listeners: Listener[],
  days: Iterable<Iterable<Session>>,
  end: number,
): Subscriptions {
  const random = seeded(seed, 2);
  const activity = activityOf(days);
  return new Map(listeners.map((who) => {
    const seen = activity.get(who);
    const changes = seen ? [...changesWhileAway(random, who, seen, end)] : [];
    const firstUpgrade = Math.ceil(who.paidFrom) - 1;
    const cancelled = changes.find(({ kind }) => kind === "cancel")?.ts ?? Infinity;
    if (firstUpgrade + HOUR < cancelled) changes.unshift({ kind: "upgrade", ts: firstUpgrade });
    return [who, changes];
  }));
}

/** The level that these changes give a listener at a time. */
export function levelAt(changes: Change[], ts: number): "free" | "paid" {
  const last = changes.findLast((change) => change.kind !== "cancel" && change.ts < ts);
  return last?.kind === "upgrade" ? "paid" : "free";
}
