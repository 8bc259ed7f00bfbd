/**
 * The audit of the keys that no column shows. No table has them, so it goes by their list, and sees
 * a key only when a whole day or the whole catalog loses it.
 */
import { type InputName, mappingHash } from "../../lake/manifest/sources.ts";
import { flagsAdding, type LostKey, WOULD_LOSE_KEYS } from "../../lake/unread_keys.ts";
import type { Draft } from "../../lake/writing/draft.ts";
import { count, firstFew, printable } from "../../support/text.ts";

/** Leaves out what goes with rows that were ordered to leave, or is read in another way now. */
export function unorderedKeyLosses({ plan, orderedLosses }: Draft, lost: LostKey[]): LostKey[] {
  const { base, job } = plan;
  const isReadAsBefore = (input: InputName): boolean =>
    mappingHash(input, base.options) === mappingHash(input, job.options);
  const losingRows = new Set(orderedLosses.flatMap((loss) => {
    if (loss.of === "artists" || loss.of === "matches" || loss.areOnlyChanged) return [];
    return loss.rows ? loss.of === "events" ? loss.day : "songs" : [];
  }));
  return lost.filter(({ input }) => isReadAsBefore(input))
    .map((key) => ({ ...key, days: key.days.filter((day) => !losingRows.has(day)) }))
    .filter(({ input, days }) => input === "songs" ? !losingRows.has(input) : days.length);
}

/** Names the keys, and says what to do about them. */
export function describeLostKeys({ plan }: Draft, lost: LostKey[]): string {
  const lines = lost.map(({ path, days }) =>
    `${printable(path)}, ` +
    (days.length ? `on ${count(days.length, "day")} from ${days[0]}` : "from the catalog")
  );
  const paths = [...new Set(lost.map(({ path }) => printable(path)))].slice(0, 10);
  return `${WOULD_LOSE_KEYS} ${count(lost.length, "key")} that no column shows:\n` +
    `${firstFew(lines, lines.length, 10)}\n` +
    "The same records are now only in files that lack those keys. To keep them, put the earlier " +
    "file back, or leave the newer one out with --exclude and give --missing-input keep. " +
    "If they are not wanted on any day, give " +
    `${flagsAdding("--drop-field", plan.job.options.droppedFields, paths)}.`;
}
