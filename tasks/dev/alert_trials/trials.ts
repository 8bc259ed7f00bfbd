/**
 * Runs the rules of alerts on simulated services. It works out each day's figures itself, so that
 * it can follow years of nights. Its test makes sure that a build finds the same figures.
 */
import { findAlerts, RECENT } from "../../../lib/alerts/alerts.ts";
import { Calendar } from "../../../lib/alerts/day_series.ts";
import { type Random, seeded } from "../../../lib/commands/generate/random.ts";
import { DAY, HOUR } from "../../../lib/commands/generate/sessions.ts";
import { dateKey, dayOf } from "../../../lib/lake/layout.ts";
import {
  type DayStats,
  emptyManifest,
  type LakeFile,
  type Manifest,
} from "../../../lib/lake/manifest/manifest.ts";
import type { AlertKind } from "../../../lib/lake/run_reports.ts";
import { KNOWN_SONGS, type Service, simulateDay, type SimulatedEvent, START } from "./service.ts";

type Events = SimulatedEvent[];

interface Fault {
  kind: AlertKind;
  plant(events: Events, random: Random): Events;
}

function changing(
  change: (event: SimulatedEvent, n: number, random: Random) => object,
): Fault["plant"] {
  return (events, random) => events.map((event, n) => ({ ...event, ...change(event, n, random) }));
}

export const FAULTS: Record<string, Fault> = {
  "every user id is null": { kind: "nulls", plant: changing(() => ({ userId: null })) },
  "95% of the user ids have moved": {
    kind: "nulls",
    plant: changing(({ userId }, _, random) => ({ userId: random() < 0.95 ? null : userId })),
  },
  "every user id is `undefined`": {
    kind: "users",
    plant: changing(() => ({ userId: "undefined" })),
  },
  "the page of plays is renamed": {
    kind: "plays",
    plant: changing(({ page }, n) => ({ page: n && page === "NextSong" ? "SongPlayed" : page })),
  },
  "titles gain a suffix": {
    kind: "matches",
    plant: changing(({ song }) => ({ song: song && `${song} (Remastered)` })),
  },
  "titles are null": { kind: "matches", plant: changing(() => ({ song: null })) },
  "`paid` becomes `premium`": {
    kind: "values",
    plant: changing(({ level }) => ({ level: level === "paid" ? "premium" : level })),
  },
  "95% of the events are missing": {
    kind: "volume",
    plant: (events, random) => events.filter(() => random() < 0.05),
  },
  "the day has no events": { kind: "volume", plant: () => [] },
  "every event comes twice": {
    kind: "volume",
    plant: (events) => events.flatMap((event) => [event, { ...event, ts: event.ts + 1500 }]),
  },
};

interface Measured {
  stats: DayStats;
  files: Record<"events" | "songplays", Pick<LakeFile, "rows" | "nulls">>;
}

const CATALOG = new Set(KNOWN_SONGS);

function commonValues(events: Events, column: "page" | "level"): [string, number][] {
  return [...Map.groupBy(events, (event) => event[column])]
    .filter(([, own]) =>
      new Set(own.map(({ userId }) => userId)).difference(new Set([null])).size >= 3
    )
    .map(([value, own]): [string, number] => [value, own.length])
    .sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1));
}

/** The figures that a lake would have for a day with these events. */
export function measure(events: Events): Measured {
  const plays = events.filter(({ page }) => page === "NextSong");
  const lacking = (rows: Events, key: keyof SimulatedEvent): number =>
    rows.filter((row) => row[key] === null).length;
  const profile = {
    users: new Set(events.flatMap(({ userId }) => userId ?? [])).size,
    varied:
      new Set(events.map(({ sessionId, itemInSession }) => sessionId * 1000 + itemInSession)).size,
    lateTime:
      Float64Array.from(events, ({ ts }) => ts).sort()[Math.round(0.9 * (events.length - 1))],
    nulls: {},
    common: { page: commonValues(events, "page"), level: commonValues(events, "level") },
  };
  const matched = plays.filter(({ song }) => CATALOG.has(song!)).length;
  return {
    stats: { events: events.length, plays: plays.length, matched, duplicates: 0, profile },
    files: {
      events: {
        rows: events.length,
        nulls: { user_id: lacking(events, "userId"), location: lacking(events, "location") },
      },
      songplays: { rows: plays.length, nulls: { played_title: lacking(plays, "song") } },
    },
  };
}

/** The job runs at this time after midnight, so the lake's last day has only begun. */
const RUN_AT = 3.3 * HOUR;
/** A late event or a wrong clock reaches this many days from the day of its session. */
const REACH = 6;
/** The alerts of the last days depend on no more days than this. */
const DAYS_IN_VIEW = 40;

function manifestOf(days: Map<number, Measured>, now: number): Manifest {
  const manifest = { ...emptyManifest(), run: new Date(now).toISOString().replace(/[-:.]/g, "") };
  for (const [number, { stats, files }] of days) {
    if (!stats.events) continue;
    const day = dayOf(START + number * DAY);
    manifest.days[day] = stats;
    for (const [table, file] of Object.entries(files)) {
      manifest.groups[`${table}/${day}`] = [{
        key: dateKey(table, day),
        bytes: 0,
        sha256: "",
        ...file,
      }];
    }
  }
  return manifest;
}

/** A simulated service whose lake is built night after night. */
class NightlyLake {
  /** By the number of their day, the events that may still change that day's figures. */
  readonly events: Map<number, Events> = new Map();
  #days = new Map<number, Measured>();
  #simulated = 0;

  constructor(private readonly service: Service, private readonly seed: number) {}

  /** Runs the job in the first hours of the day with this number. */
  run(night: number): void {
    for (; this.#simulated <= night; this.#simulated++) {
      for (const event of simulateDay(this.service, this.seed, this.#simulated)) {
        this.events.getOrInsert(Math.floor((event.ts - START) / DAY), []).push(event);
      }
    }
    for (const [number, events] of this.events) {
      if (number < night - REACH) this.events.delete(number);
      const delivered = events.filter(({ delivered }) => delivered < START + night * DAY + RUN_AT);
      if (delivered.length !== this.#days.get(number)?.stats.events) {
        this.#days.set(number, measure(delivered));
      }
    }
    this.#days.delete(night - DAYS_IN_VIEW);
  }

  /** The alerts for which `status` fails after a night, if one day had other events. */
  alerts(
    night: number,
    bad?: { number: number; events: Events },
  ): { day: string; kind: AlertKind }[] {
    const now = START + night * DAY + RUN_AT;
    const days = new Map(this.#days);
    if (bad) days.set(bad.number, measure(bad.events.filter(({ delivered }) => delivered < now)));
    return findAlerts(new Calendar(manifestOf(days, now)), RECENT);
  }
}

export interface TrialResult {
  /** The day and kind of each alert that `status` had, though nothing was wrong. */
  falseAlarms: string[];
  /** How many days each fault was planted in. */
  planted: number;
  /** By fault, how often it had the right alert on the next morning, and by the one after. */
  caught: Record<string, { first: number; second: number }>;
}

/** Faults are planted from this day on, and then at this interval, which meets every weekday. */
const FIRST_FAULT = 21;
const FAULT_INTERVAL = 11;

/** Follows a service for some days. Each fault is planted in copies of the lake. */
export function trial(service: Service, seed: number, days: number): TrialResult {
  const lake = new NightlyLake(service, seed);
  const falseAlarms = new Set<string>();
  const caught = Object.fromEntries(
    Object.keys(FAULTS).map((name) => [name, { first: 0, second: 0 }]),
  );
  const isBad = (number: number): boolean =>
    number >= FIRST_FAULT && number < days - 2 && number % FAULT_INTERVAL === 0;
  let [planted, missed] = [0, new Map<string, Events>()];
  for (let night = 1; night <= days; night++) {
    lake.run(night);
    for (const { day, kind } of lake.alerts(night)) falseAlarms.add(`${day} ${kind}`);
    const isCaught = (name: string, number: number, events: Events): boolean =>
      lake.alerts(night, { number, events }).some(({ day, kind }) =>
        kind === FAULTS[name].kind && day === dayOf(START + number * DAY)
      );
    for (const [name, events] of missed) {
      if (isCaught(name, night - 2, events)) caught[name].second++;
    }
    missed = new Map();
    if (!isBad(night - 1)) continue;
    planted++;
    for (const [name, { plant }] of Object.entries(FAULTS)) {
      const events = plant(lake.events.get(night - 1) ?? [], seeded(seed, 1e6 + night));
      if (!isCaught(name, night - 1, events)) missed.set(name, events);
      else for (const when of ["first", "second"] as const) caught[name][when]++;
    }
  }
  return { falseAlarms: [...falseAlarms], planted, caught };
}

/** Half of the services are busier at weekends and grow, and half are used at work. */
export function serviceOf(events: number, seed: number): Service {
  const habits = seed % 2 ? { weekend: 1.25, growth: 1.5 } : { weekend: 0.3, growth: 1 };
  return { events, users: events / 5, noise: 0.08, ...habits };
}

/** One person, who listens to anything from a few songs to hundreds in a day, and is often away. */
export function listenerOf(seed: number): Service {
  return {
    events: [40, 150, 250][seed % 3],
    users: 1,
    weekend: 1.5,
    growth: 1,
    noise: 0.7,
    awayWeeks: 0.1,
  };
}
