/**
 * A long list of the manifest is stored in pages: JSON files in `_meta/lists`, each with a range of
 * the list's sorted entries. The manifest describes each page well enough that most runs need not
 * load it, and a page is written again only if its entries change.
 *
 * So a manifest in memory may lack entries. This module answers questions about what it lacks.
 */
import { hash } from "node:crypto";
import { sum } from "../../support/text.ts";
import type { KeyRange } from "./key_ranges.ts";

/**
 * `song-files` has the files of the `songs` table, `songs` and `logs` the input files that are
 * there, and the `kept` lists those that have gone. `groups` and `days` are always loaded.
 */
export const LIST_NAMES = [
  "song-files",
  "songs",
  "logs",
  "kept-songs",
  "kept-logs",
  "groups",
  "days",
] as const;

export type ListName = typeof LIST_NAMES[number];

/** What the manifest says about the entries of a page. */
export interface PageSummary {
  /**
   * A hash of how a listing shows the page's files while none has changed. It is absent if one of
   * them must be looked at in any case.
   */
  listing?: string;
  /** Of `song-files`, the rows of these files. */
  tableRows?: number;
  /** Of kept sources, how many of them have rows that no present file has. */
  vanished?: number;
  /** Of kept logs, the days on which they have rows. */
  days?: KeyRange[];
}

export interface Page extends PageSummary {
  key: string;
  bytes: number;
  sha256: string;
  /** Its smallest key. It covers the keys up to the next page's. */
  first: string;
  /** Set while the manifest in memory has its entries. This is never stored. */
  loaded?: true;
}

/** A manifest, or a pending version. */
export interface WithLists {
  lists?: Partial<Record<ListName, Page[]>>;
}

/** Returns the page that covers a key, unless the list has no pages. */
export function pageOf(pages: readonly Page[] = [], key: string): Page | undefined {
  let [low, high] = [0, pages.length];
  while (high - low > 1) {
    const middle = low + high >> 1;
    if (key < pages[middle].first) high = middle;
    else low = middle;
  }
  return pages[low];
}

export function unloadedPages({ lists }: WithLists, name: ListName): Page[] {
  return lists?.[name]?.filter(({ loaded }) => !loaded) ?? [];
}

/** Whether a key is in a page that is not loaded. If so, the listing showed it as unchanged. */
export function isUnloaded({ lists }: WithLists, name: ListName, key: string): boolean {
  const page = pageOf(lists?.[name], key);
  return !!page && !page.loaded;
}

/** The rows of a table that are in files which the manifest in memory lacks. */
export function unloadedRows(manifest: WithLists, table: string): number {
  const pages = table === "songs" ? unloadedPages(manifest, "song-files") : [];
  return sum(pages.map(({ tableRows }) => tableRows!));
}

export function allPages({ lists }: WithLists): Page[] {
  return Object.values(lists ?? {}).flat();
}

/** A file's key, and what changes when the file does. */
export type ListingLine = [key: string, version: string | number];

export function listingHash(lines: ListingLine[]): string {
  return hash("sha256", lines.join("\n")).slice(0, 32);
}

export interface PageComparison<File> {
  /** The unloaded pages whose files are not just those that are listed now. */
  changed: Page[];
  /** The other unloaded pages, each with its files. */
  unchanged: Map<Page, File[]>;
  /** The files that are in none of the `unchanged` pages. */
  others: File[];
}

/** Compares a sorted listing with all the pages of a list. */
export function compareWithPages<File>(
  pages: readonly Page[] = [],
  files: File[],
  lineOf: (file: File) => ListingLine,
): PageComparison<File> {
  const unchanged = new Map<Page, File[]>();
  if (pages.every(({ loaded }) => loaded)) return { changed: [], unchanged, others: files };
  const others: File[][] = [];
  let next = 0;
  for (const [n, page] of pages.entries()) {
    const [start, end] = [next, pages.at(n + 1)?.first];
    const lines: ListingLine[] = [];
    for (; next < files.length; next++) {
      const line = lineOf(files[next]);
      if (end !== undefined && line[0] >= end) break;
      lines.push(line);
    }
    const own = files.slice(start, next);
    if (!page.loaded && page.listing === listingHash(lines)) unchanged.set(page, own);
    else others.push(own);
  }
  const changed = pages.filter((page) => !page.loaded && !unchanged.has(page));
  return { changed, unchanged, others: others.flat() };
}
