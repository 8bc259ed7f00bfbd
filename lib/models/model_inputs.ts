/** What a model reads, and how it asks for it. The order of models follows from that asking. */
import { literal, quoted } from "../analysis/sql/database.ts";
import type { Dataset } from "../lake/dataset.ts";
import type { Model } from "../lake/model_record.ts";

/** A table or a model, with only the files that are to be read. It is plain data. */
export interface ModelInput extends Dataset {
  /** The path on this machine of each of `files`. */
  paths: string[];
  /** If set, none of its rows count. A model then still has a file, which shows its columns. */
  isEmpty: boolean;
  /** If its files have other days too, the days whose rows count. */
  onlyDays?: string[];
}

/** What a model's file says about its result. */
export type Settings = Pick<Model, "key" | "byDay">;

/**
 * Returns a table or a model, having first brought it up to date. `line` is where the model names
 * it. A model that is built by day gets only the days that it is to build.
 */
export type InputSource = (name: string, byDay: boolean, line?: number) => Promise<ModelInput>;

/** The temporary table in which a model's or a check's rows wait. */
export const RESULT = '"model result"';

/** SQL that is true for the rows whose date or timestamp is on one of these days. */
export function isOnDaysSql(column: string, days: string[]): string {
  return days.length ? `${quoted(column)}::DATE IN (${days.map(literal)})` : "false";
}
