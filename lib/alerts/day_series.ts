/**
 * Lays out what a manifest knows of each day, for the rules of alerts, and says which days are over.
 * A day between two others that has no events is a day like any other, with none.
 */
import { dayOf } from "../lake/layout.ts";
import {
  type DayProfile,
  daysOf,
  type Manifest,
  PROFILED_NULLS,
  tableFiles,
} from "../lake/manifest/manifest.ts";
import { startOfRun } from "../support/run_id.ts";
import { tableList } from "../tables/all_tables.ts";
import { DAY_MS } from "../tables/expressions.ts";
import { isDayTable, storedColumns } from "../tables/schema.ts";
import { median, STRAY_SHARE, usualLow, WEEK } from "./usual.ts";

/** So many of so many rows. */
export interface Share {
  part: number;
  whole: number;
}

export interface Day {
  day: string;
  events: number;
  plays: number;
  matched: number;
  profile?: DayProfile;
  /** How many rows have a value, for each column of which that is known. */
  filled: Map<string, Share>;
}

/** A day is compared with this many days before it. */
const DAYS_COMPARED = 28;
/** Up to this many weeks with next to no events are passed over, to reach the days before an outage. */
const MAX_EMPTY_WEEKS = 8;
const MIN_EVENTS_OF_ARRIVAL = 10;
/** A day's late events may come this share of a day earlier than usual, though the day is over. */
const EARLY_END = 0.15;

/** These say how plays were matched, which has its own alert, or are empty for good reasons. */
const UNWATCHED = ["song_id", "artist_id", "songplay_id", "extra"];

export function daysAfter(day: string, days: number): string {
  return dayOf(Date.parse(day) + days * DAY_MS);
}

export class Calendar {
  /** The days that have events, in order. */
  readonly days: string[];
  /** The day on which the lake was last changed. No later event can have happened yet. */
  #today: string;
  #known = new Map<string, Day>();
  /** The results of `get` by days since 1970, since writing a date costs more than the rules do. */
  #byNumber = new Map<number, Day | undefined>();
  /** By day, the figures of each day table's files. */
  #files = new Map<string, { columns: string[]; rows: number; nulls?: Record<string, number> }[]>();

  /** The days in `partial` may lack all events but their plays, and so count as unknown. */
  constructor(
    private readonly manifest: Manifest,
    private readonly partial: Set<string> = new Set(),
  ) {
    this.days = Object.keys(manifest.days).sort();
    this.#today = manifest.run ? dayOf(startOfRun(manifest.run)) : "";
    // A column that both have is judged in `events`, which has more rows.
    const taken = new Set(UNWATCHED);
    const tables = tableList(manifest.options).filter(isDayTable).filter(({ name }) =>
      name !== "time"
    );
    for (const table of tables.toReversed()) {
      const columns = storedColumns(table).filter((name) => !taken.has(name));
      for (const name of columns) taken.add(name);
      for (const [day, { rows, nulls }] of tableFiles(manifest, table.name).flatMap(daysOf)) {
        this.#files.getOrInsert(day, []).push({ columns, rows, nulls });
      }
    }
  }

  /** Returns the figures of a day that can be compared with others. */
  get(day: string): Day | undefined {
    // The first day is likely to have begun before the logs did.
    return day > this.days[0] && !this.partial.has(day) ? this.figuresOf(day) : undefined;
  }

  /** Returns nothing for a day whose number of events is not known. */
  figuresOf(day: string): Day | undefined {
    const stats = this.manifest.days[day] ?? { events: 0, plays: 0, matched: 0 };
    const { events, plays, matched, profile } = stats;
    if (events === undefined) return undefined;
    return this.#known.getOrInsertComputed(day, () => {
      const filled = new Map<string, Share>();
      const files = this.#files.get(day) ?? [];
      for (const { columns, rows, nulls } of files.every(({ nulls }) => nulls) ? files : []) {
        for (const name of columns) {
          const share = filled.getOrInsert(name, { part: 0, whole: 0 });
          share.part += rows - (nulls![name] ?? 0);
          share.whole += rows;
        }
      }
      for (const name of profile ? PROFILED_NULLS : []) {
        filled.getOrInsert(name, { part: plays - (profile!.nulls[name] ?? 0), whole: plays });
      }
      return { day, events, plays, matched, profile, filled };
    });
  }

  /** The days that a day is compared with, the latest first. Those that are unknown leave a gap. */
  before(day: string): (Day | undefined)[] {
    const number = Date.parse(day) / DAY_MS;
    const dayAt = (number: number): Day | undefined => this.get(dayOf(number * DAY_MS));
    const days: (Day | undefined)[] = [];
    for (let weeks = 0; days.length < DAYS_COMPARED; weeks++) {
      const week = Array.from(
        { length: WEEK },
        (_, n) => this.#byNumber.getOrInsertComputed(number - 1 - WEEK * weeks - n, dayAt),
      );
      const isEmpty = week.every((day) => day && day.events < MIN_EVENTS_OF_ARRIVAL);
      if (!isEmpty || weeks - days.length / WEEK >= MAX_EMPTY_WEEKS) days.push(...week);
    }
    return days;
  }

  #usualEvents(day: string): number[] {
    return this.before(day).flatMap((one) => one?.events ?? []);
  }

  /** Whether a day has more than a few stray events. One far from all others has only those. */
  #hasArrived(day: string): boolean {
    const usual = this.#usualEvents(day).filter(Boolean);
    const least = Math.max(MIN_EVENTS_OF_ARRIVAL, STRAY_SHARE * median(usual));
    return usual.length > 0 && (this.get(day)?.events ?? 0) >= least;
  }

  /** The lake's last day, leaving out days that have only stray events or lie in the future. */
  lastDay(): string | undefined {
    return this.days.findLast((day) => day <= this.#today && this.#hasArrived(day));
  }

  /** Whether a day's own events show that all of it has been delivered. */
  #looksWhole(day: string): boolean {
    const { events, profile } = this.get(day)!;
    const endOf = ({ lateTime }: DayProfile): number => lateTime % DAY_MS;
    const ends = this.before(day).flatMap((one) => one?.profile ? endOf(one.profile) : []);
    return events >= usualLow(this.#usualEvents(day)) ||
      (!!profile && endOf(profile) >= (1 - EARLY_END) * usualLow(ends));
  }

  /** The last day that is no longer arriving. Only it and those before it can have alerts. */
  lastWholeDay(): string | undefined {
    const last = this.lastDay();
    if (!last) return undefined;
    let whole = last < this.#today && this.#looksWhole(last) ? last : daysAfter(last, -1);
    // A trickle that goes on for days is all that is coming.
    const isFollowed = (day: string): boolean =>
      [1, 2].map((n) => daysAfter(day, n)).every((next) =>
        next <= this.#today && this.manifest.days[next]
      );
    while (isFollowed(daysAfter(whole, 1))) whole = daysAfter(whole, 1);
    return whole;
  }
}
