/** What a query is given, whether it is SQL or a named analysis, and the checks that both share. */
import type pl from "nodejs-polars";
import { hasCatalog } from "../lake/manifest/manifest.ts";
import type { LakeReader } from "../lake/reading.ts";
import { UsageError } from "../support/errors.ts";
import type { Spool } from "../support/storage/spool.ts";

/** What to narrow a query to. */
export interface QueryOptions {
  /**
   * The first UTC day to report on, like `2018-11-01`. SQL sees no earlier row of the plays, the
   * events or a `by_day` model. A named analysis still uses those that its answer depends on.
   */
  from?: string;
  /** The last day to report on, included. */
  to?: string;
  /** The most rows to return. The rankings return 10 by default. */
  limit?: number;
  /** The user id for `user-history`. */
  user?: string;
  /** The pages for `funnel`, `churn`, `errors` or `thumbs`, in place of the usual ones. */
  pages?: string[];
  /** Is told what a reader of the result should know, such as that it needs a catalog. */
  onNotice?(message: string): void;
}

/** What a query reads: a lake, frames that replace or add to its tables, or both. */
export interface QueryInputs {
  reader?: LakeReader;
  frames?: Record<string, pl.LazyDataFrame>;
  spool: Spool;
  /** The pages of all events. Finding them reads every day, so the analyses share the answer. */
  loggedPages?: Promise<string[]>;
}

/** Refuses an option that the query would ignore. SQL takes neither a user nor pages. */
export function checkOptionsFit(
  { user, pages }: QueryOptions,
  takes: { needsUser?: boolean; pages?: object } = {},
): void {
  if (Boolean(takes.needsUser) !== (user !== undefined)) {
    throw new UsageError("user-history needs --user ID, and nothing else takes it.");
  }
  if (pages?.length && !takes.pages) {
    throw new UsageError("Only funnel, churn, errors and thumbs take --page.");
  }
}

/** Returns whether it has warned. */
export function warnIfNoCatalog(
  { reader, frames }: QueryInputs,
  used: string[],
  options: QueryOptions,
): boolean {
  const needed = used.filter((name) => reader?.tables[name]?.from === "catalog" && !frames?.[name]);
  if (!needed.length || hasCatalog(reader!.manifest)) return false;
  options.onNotice?.(
    `This needs a catalog, and the lake has none, so ${
      needed.join(" and ")
    } has no rows. Give etl one ` +
      "with --songs. The analyses top-songs and top-played-artists need none.",
  );
  return true;
}
