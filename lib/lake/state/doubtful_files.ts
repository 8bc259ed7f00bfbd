/**
 * Finds the published files that may hold rows which the manifest does not know of, as after an
 * older `_meta` has been put back. The state is filled up from them, and the audit measures them.
 */
import { isNamedLikeOurs, tableOf } from "../layout.ts";
import { harmlessPendingFiles } from "../migrations/migrate.ts";
import type { Plan } from "../writing/plan.ts";

/** Returns the keys of those files. */
export function doubtfulFiles({ base, lake }: Plan): string[] {
  if ((!base.run && !base.recovering) || !(lake.suspect.length + lake.foreign.length)) return [];
  // What a run was publishing is known from its manifest, or was never shown.
  const explained = new Set(base.recovering ? [] : harmlessPendingFiles(base));
  const present = new Set(lake.present);
  return [...new Set([...lake.suspect, ...lake.foreign])].filter((key) =>
    tableOf(key) && isNamedLikeOurs(key) && present.has(key) && !explained.has(key)
  );
}
