/** The result of a run, which is also saved as its report. */
import type { RequestCounts } from "../support/storage/location.ts";
import { count } from "../support/text.ts";
import type { TableName } from "../tables/all_tables.ts";
import { dayOfGroup } from "./layout.ts";
import type { CommandName } from "./manifest/manifest.ts";
import { countHeld, fullName, type InputName, type KeptSource } from "./manifest/sources.ts";

/** Where the records of one input went: `read` is the sum of the other four. */
export interface RecordCounts {
  read: number;
  kept: number;
  /** Events that are not plays, a shipper's own records, and plays of erased users. */
  other: number;
  duplicates: number;
  rejected: number;
}

/** How one input's files compare with those that the lake was built from. */
export interface FileChanges {
  new: number;
  changed: number;
  unchanged: number;
  vanished: number;
}

/** Input that no longer has rows that it gave, and that no other input has. */
export interface Vanished {
  input: InputName;
  file: string;
  /** What `--drop-input` knows it by, along with all earlier files of that name. */
  name: string;
  /** What `--drop-input` knows it alone by. */
  fullName: string;
  /** The first and last day of its events. */
  span?: [string, string];
  /** Its plays, or its catalog records. */
  rows: number;
  /** Its events that are not plays. */
  otherEvents: number;
  fate: "kept" | "dropped" | "undecided";
}

export function describeKept(input: InputName, source: KeptSource): Omit<Vanished, "fate"> {
  const { location: file, name, held } = source;
  const days = Object.keys(held).flatMap((group) =>
    held[group].onlyHere ? dayOfGroup(group) ?? [] : []
  ).sort();
  const span = days.length ? [days[0], days.at(-1)!] as [string, string] : undefined;
  const rows = countHeld(source, "playsOnlyHere");
  const otherEvents = countHeld(source, "onlyHere") - rows;
  return { input, file, name, fullName: fullName(source), rows, otherEvents, span };
}

export function vanishedLine({ input, file, rows, otherEvents }: Omit<Vanished, "fate">): string {
  const others = otherEvents ? ` and ${count(otherEvents, "other event")}` : "";
  return `${file}: ${count(rows, input === "logs" ? "play" : "song record")}${others}`;
}

/** Returns a line for each vanished file, with its days and full name if the name was reused. */
export function vanishedLines(all: Omit<Vanished, "fate">[]): string[] {
  const byFile = Map.groupBy(all, ({ file }) => file);
  return all.map((one) => {
    const days = one.span ? ` of ${[...new Set(one.span)].join(" to ")}` : "";
    const more = byFile.get(one.file)!.length > 1 ? `${days}, as ${one.fullName}` : "";
    return vanishedLine(one) + more;
  });
}

export const ALERT_KINDS = ["volume", "plays", "matches", "nulls", "users", "values"] as const;
export type AlertKind = typeof ALERT_KINDS[number];

/** A way in which a day is unlike the weeks before it. */
export interface Alert {
  day: string;
  kind: AlertKind;
  /** It gives the day's figure, the usual one, and the day's files. */
  message: string;
}

/** What a run did with one model or check. */
export interface ModelOutcome {
  /** A model's name, or `checks/NAME`. */
  name: string;
  /**
   * A model that has `failed`, or is `held back` by a failure elsewhere, stays at its last good
   * version. One is `out of date` if it needs building, and the run has no models or is a dry run.
   */
  status: "built" | "up to date" | "out of date" | "passed" | "failed" | "held back" | "removed";
  /** Why. It quotes no row, because it is saved in the run's report. */
  reason: string;
  /** Of a model that is in the lake. */
  rows?: number;
}

/** What a run did. `tables`, `plays` and `matched` describe the lake after it. */
export interface EtlResult {
  run: string;
  command: CommandName;
  status: "updated" | "unchanged" | "dry-run";
  engine: "polars" | "spark";
  started: string;
  seconds: number;
  tables: Record<TableName, { rows: number }>;
  /** Distinct plays, including any that `unmatched: "drop"` left out of `songplays`. */
  plays: number;
  /** Plays that match a song. */
  matched: number;
  /** Events of this run that repeat a play. */
  duplicates: number;
  /** Songs and events of this run that could not be used. */
  rejected: number;
  /** Plays that left the lake. */
  removed: number;
  /** Events of any page, plays included, that left the lake. */
  removedEvents: number;
  /** Plays of erased users that this run read and dropped. They count as `other`. */
  erased: number;
  /** `read` and `skipped` count input files, `written` and `deleted` table files. */
  files: { read: number; skipped: number; written: number; deleted: number };
  records: Record<"songs" | "logs", RecordCounts>;
  /** Records by the path that read them. */
  paths: { fast: number; careful: number };
  /** Keys that the source is not known to have, and how many records had each. */
  extraKeys: Record<"songs" | "logs", Record<string, number>>;
  /** `days` are those known to need rebuilding before any input was read. */
  plan: {
    full: boolean;
    songs: FileChanges;
    logs: FileChanges;
    /** It counts unchanged files too, if a new mapping or a migration needs them read again. */
    filesToRead: number;
    days: string[];
  };
  /** What this run found vanished, or dropped. A dry run also has what earlier runs kept. */
  vanished: Vanished[];
  /** The files that are being skipped. */
  badFiles: { file: string; reason: string }[];
  /** Files that were being skipped, and that have now gone without ever being read. */
  neverRead: string[];
  /** The version of each Delta table, if the lake has them. */
  delta?: Record<string, number>;
  /** Absent if the lake has no models, and the run was given none. */
  models?: ModelOutcome[];
  /** The alerts on the days that this run built, and on those that it showed to be over. */
  alerts: Alert[];
  /** S3 requests by kind. */
  requests: RequestCounts;
  notices: string[];
}

export type RunReport =
  | EtlResult
  | Pick<EtlResult, "run" | "command" | "engine" | "started" | "seconds"> & {
    /** A run is `unfinished` if it recorded its start and no end: it is at work, or it died. */
    status: "failed" | "unfinished";
    error: string;
  };
