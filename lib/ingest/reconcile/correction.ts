/**
 * Tells a corrected file from one that has lost rows by accident. Under `--missing-input stop`, the
 * first replaces its old rows, and the second stops the run. Nothing else depends on this test.
 */
import { excludesMore } from "../../lake/archives.ts";
import { rowsStored } from "../../lake/manifest/sources.ts";
import { sum } from "../../support/text.ts";
import type { MissingFile } from "./changed_inputs.ts";
import type { Extent } from "./compare_rows.ts";

function lowest(extents: Extent[], end: "firstPosition" | "firstTime"): number {
  return Math.min(...extents.map((extent) => extent[end] ?? -Infinity));
}

function highest(extents: Extent[], end: "lastPosition" | "lastTime"): number {
  return Math.max(...extents.map((extent) => extent[end] ?? Infinity));
}

/** Whether the old file's last row is gone. Where positions are unknown, it may be. */
function wasCutShort({ extents: { lacking, remaining } }: MissingFile): boolean {
  return highest(lacking, "lastPosition") >= highest(remaining, "lastPosition");
}

/** Whether a log has lost its beginning, and has either gained later events or lost a whole day. */
function hasMovedOn(
  { source, replacement, extents: { lacking, remaining, fresh } }: MissingFile,
): boolean {
  const lostOldest = lowest(lacking, "firstTime") < lowest(remaining, "firstTime");
  const lostFirst = lowest(lacking, "firstPosition") < lowest(remaining, "firstPosition");
  if (!source.days || !(lostOldest || lostFirst)) return false;
  const days = replacement!.days!;
  return days[0] > source.days[0] || days.at(-1)! > source.days.at(-1)! ||
    highest(fresh, "lastTime") > highest([...lacking, ...remaining], "lastTime");
}

/** Whether a file still has over half of its rows, and was neither cut short nor moved on in time. */
export function isCorrection(file: MissingFile): boolean {
  const { source, replacement, counts, earlier } = file;
  if (!replacement || source.recovered) return false;
  // The rows of an excluded member are treated as those of an excluded file, however few they are.
  if (excludesMore(replacement, source)) return false;
  const compared = sum(counts.map(({ rows }) => rows));
  const remaining = compared - sum(counts.map(({ lacking }) => lacking));
  // Of a kept file, the state has only the rows that later versions lacked.
  const had = earlier ? Math.max(compared, rowsStored(source)) : compared;
  return remaining * 2 > had && !wasCutShort(file) && !hasMovedOn(file);
}
