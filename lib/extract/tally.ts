import { count } from "../base/text.ts";
import type { Reason } from "./kinds.ts";

/** A record that could not be used. */
export interface Reject {
  file: string;
  line: number;
  reason: Reason;
  /** What is wrong, in words. */
  detail: string;
  /** The record as it was written. */
  text: string;
}

/** What one file held. */
export interface FileTally {
  /** The file's location. Every row carries it in its `source` column. */
  source: string;
  records: number;
  /** Events that are not plays. */
  other: number;
  rejected?: Partial<Record<Reason, number>>;
}

/** How many records a run may reject. */
export type RejectLimit = { count: number } | { percent: number };

/** What the user is told of a file that could be read, but only by an assumption. */
export const NOTICES = {
  windows1252: "Text that is not UTF-8 was read as Windows-1252",
  untyped: "Some events have no page",
  unit: (unit: string): string => `ts was read as epoch ${unit}`,
};

const MOST_EXTRA_KEYS = 100;

/** What reading has shown so far, over all the files of one kind. */
export class Findings {
  /** Records by the path that read them. */
  readonly paths = { fast: 0, careful: 0 };
  /** Keys that the source is not known to have, and how many records had each. */
  readonly extraKeys: Map<string, number> = new Map();
  /** Hidden members of archives. */
  skipped = 0;
  #notices = new Map<string, { first: string; last: string; files: number }>();

  extraKey(key: string, records: number): void {
    const name = key.slice(0, 100);
    const before = this.extraKeys.get(name);
    if (before === undefined && this.extraKeys.size >= MOST_EXTRA_KEYS) return;
    this.extraKeys.set(name, (before ?? 0) + records);
  }

  /** Notes something that the user should know of a file. Each text is told once. */
  notice(text: string, file: string): void {
    const seen = this.#notices.get(text) ?? { first: file, last: "", files: 0 };
    if (seen.last !== file) seen.files++;
    this.#notices.set(text, { ...seen, last: file });
  }

  get notices(): string[] {
    return [...this.#notices].map(([text, { first, files }]) =>
      `${text}: ${first}${files > 1 ? ` and ${count(files - 1, "other file")}` : ""}`
    );
  }
}
