/**
 * What a lake remembers about an input file that is an archive. Its rows depend on `--exclude` as
 * well as on its bytes, so it may have to be read again although it has not changed.
 */

/** What an archive that stands in for a folder may be called, in order of preference. */
export const ARCHIVE_ENDINGS = [
  ".zip",
  ".tar",
  ".tar.gz",
  ".tgz",
  ".tar.zst",
  ".tzst",
  ".tar.bz2",
  ".tbz2",
  ".tbz",
];

/** What `--exclude` did to an archive. It decides when the archive must be read again. */
export interface ArchiveReading {
  /** The patterns that its members were compared with. */
  tried: string[];
  /** Those of them that left a member out. */
  matched: string[];
}

/**
 * How an archive was read, or `undefined` for another file. If that was not recorded, no member
 * was excluded, and an archive is known only by its name.
 */
export function archiveReadingOf(
  location: string,
  { archive }: { archive?: ArchiveReading },
): ArchiveReading | undefined {
  const name = location.toLowerCase();
  if (archive || !ARCHIVE_ENDINGS.some((end) => name.endsWith(end))) return archive;
  return { tried: [], matched: [] };
}

/**
 * Whether an archive must be read again under these patterns: one that left a member out is no
 * longer given, or one is given that its members were never compared with.
 */
export function mayHaveOtherMembers(
  reading: ArchiveReading | undefined,
  patterns: readonly string[] = [],
): boolean {
  return !!reading && (reading.matched.some((pattern) => !patterns.includes(pattern)) ||
    patterns.some((pattern) => !reading.tried.includes(pattern)));
}

/** Whether one reading of a file left out members by a pattern that another did not. */
export function excludesMore(
  one: { archive?: ArchiveReading },
  other: { archive?: ArchiveReading },
): boolean {
  return !!one.archive?.matched.some((pattern) => !other.archive?.matched.includes(pattern));
}
