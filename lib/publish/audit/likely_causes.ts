/** Guesses why the audit found a loss, and says what the operator can do about it. */
import { isDeepStrictEqual } from "node:util";
import type { InputName } from "../../lake/manifest/sources.ts";
import { doubtfulFiles } from "../../lake/state/doubtful_files.ts";
import type { Plan } from "../../lake/writing/plan.ts";
import { isSameAdapter } from "../../mapping/adapter_code.ts";
import {
  flagsForBothMappings,
  idColumns,
  pathsOf,
  playPagesOf,
} from "../../mapping/field_mapping.ts";
import { count } from "../../support/text.ts";
import { tablesFor } from "../../tables/all_tables.ts";

/** What went wrong earlier in the run. */
export interface Mishaps {
  /** How many records were rejected. */
  rejected: number;
  /** Whether some state was missing or damaged. */
  lostState: boolean;
}

/** `columns` are those of `songplays` that lose values. In the `changed` inputs, a file has new ones. */
export function likelyCauses(
  plan: Plan,
  columns: string[],
  { rejected, lostState }: Mishaps,
  changed: InputName[],
): string[] {
  const before = plan.base.options;
  const now = plan.job.options;
  const causes = [];
  if (!isSameAdapter(before.adapter, now.adapter)) {
    causes.push(
      "This run changes --adapter, which may leave out records or keys that the lake has. " +
        "To see what it gives, build a new lake with it.",
    );
  }
  if (JSON.stringify(before.fields) !== JSON.stringify(now.fields)) {
    const both = flagsForBothMappings(before, now);
    causes.push(
      both === flagsForBothMappings(now, now)
        ? "This run adds paths to --field, so some records now have other values."
        : "This run changes --field, and older files may lack the new paths. To read each key " +
          `from whichever path a record has, give: ${both}`,
    );
  }
  if (idColumns(now).includes("message_id") && plan.remapped.includes("message_id")) {
    causes.push(
      "Events with the same messageId are now one. If they are repeats, they are meant to leave.",
    );
  }
  const [oldIds, ids] = [before, now].map((options) => new Set(pathsOf(options, "userId")));
  if (plan.job.erased.length && ids.size > oldIds.size && ids.isSupersetOf(oldIds)) {
    causes.push(
      "The new path of userId may show that some events are an erased user's. Those rows are meant " +
        "to leave, and need --accept-loss. Earlier versions have them until they expire.",
    );
  }
  if (!isDeepStrictEqual(playPagesOf(before), playPagesOf(now))) {
    causes.push("This run changes --play-page. If no event has the new page, check its spelling.");
  }
  const declared = tablesFor(now).songplays.columns;
  const unknown = [...new Set(columns)].filter((column) => !(column in declared));
  if (unknown.length) {
    causes.push(
      `The tables have columns that this run was not told to keep: ${unknown.join(", ")}. ` +
        "Give the --keep-field that made each of them again, with its type.",
    );
  }
  const retyped = now.keptFields.filter((field) =>
    before.keptFields.some((old) => old.column === field.column && !isDeepStrictEqual(old, field))
  );
  if (retyped.length) {
    causes.push(
      `This run changes the path or type of the kept field ${
        retyped.map(({ column }) => column).join(", ")
      }. ` +
        "Values that do not fit, and those that are older than format 4, would be null. Give the earlier --keep-field.",
    );
  }
  if (lostState) {
    causes.push(
      "Some state is lost, and neither the input nor the tables have all of its rows. " +
        "If you have a backup of _meta/state, copy the missing files back and run again.",
    );
  } else if (doubtfulFiles(plan).length) {
    causes.push(
      "The tables are not those that the manifest knows, so _meta may be from an older backup. " +
        "Put the newest _meta back, or give the options that the lake had last.",
    );
  }
  if (rejected) {
    causes.push(
      `This run rejects ${count(rejected, "record")}. Run it with --max-rejects 0 to see why.`,
    );
  }
  for (const input of changed) {
    causes.push(
      `A file of the ${
        input === "logs" ? "logs" : "catalog"
      } has changed. If its new export lacks ` +
        "rows or a column, or has other names or units, mend it or put the earlier one back.",
    );
  }
  if (causes.length) return causes;
  return [
    "A new file may repeat old events with fewer values. If so, leave it out with --exclude. " +
    "Otherwise this may be a fault in sparkify.",
  ];
}
