/** What a named analysis declares, and what it is asked. */
import type { Alert } from "../../lake/run_reports.ts";
import type { LazyFrame } from "../../support/columns/polars.ts";
import type { TableName } from "../../tables/all_tables.ts";
import type { Lake } from "../open_lake.ts";
import type { Period } from "../period.ts";

export interface AnalysisRequest {
  period: Period;
  user: string;
  /** The pages that the user has named, or else the analysis's own. */
  pages: string[];
  hasOwnPages: boolean;
  /** The alerts of the period, for an analysis that needs them. */
  alerts: Alert[];
  /** The lake's `--play-page` values. */
  playPages: string[];
  /** Whether the lake has an event of a page. Only an analysis with `pages` may ask. */
  isLogged(page: string): boolean;
}

/** The pages that an analysis is about. A service may have other names for them. */
export interface PagesUsed {
  usual: string[];
  /** Completes the sentence "Give --page …". */
  hint: string;
  /** How many pages may be named. */
  count: [min: number, max: number];
  /** Set if its two pages mean different things, so that one page cannot be both. */
  mustDiffer?: boolean;
  /** Whether the answer is empty unless all of them are logged, or only unless some are. */
  needs: "all" | "some";
  /** Set if it can have rows although none of the pages is logged. */
  isOptional?: boolean;
}

export interface Analysis {
  description: string;
  /** How many rows it returns when no limit is asked for. */
  limit?: number;
  /** Whether it is about one user, and so needs `--user`. */
  needsUser?: boolean;
  /** The tables that it reads. The default is `songplays`. */
  reads?: TableName[];
  /** The tables without which its answer misleads, if those are not the ones that it reads. */
  dependsOn?: TableName[];
  /**
   * Set if a row of the period depends on other days. The analysis is then given all days, and
   * applies the period itself. Any other is given the period's rows alone.
   */
  needsHistory?: boolean;
  /** Set if it counts a week that the period cuts as far as it lies in the period. */
  cutsWeeks?: boolean;
  /** The notice for a period that gives no row, if the reason may surprise. */
  whyPeriodIsEmpty?: string;
  pages?: PagesUsed;
  /** The levels that it knows by name, unless the user names its pages. */
  levels?: string[];
  /** If it counts only the plays that match a song, the analysis that counts all. */
  ofAllPlays?: string;
  /** Set if it is given the lake's alerts. */
  needsAlerts?: boolean;
  run(lake: Lake, request: AnalysisRequest): LazyFrame;
}
