/** Removes erased users from the reports of past runs, whose messages may quote their records. */
import { META } from "../../lake/layout.ts";
import type { EtlResult } from "../../lake/run_reports.ts";
import { withoutKeyNames } from "../../lake/unread_keys.ts";
import { mapConcurrent } from "../../support/concurrency.ts";
import { decodeJson, encodeJson } from "../../support/json.ts";
import { RUN_ID } from "../../support/run_id.ts";
import type { Store } from "../../support/storage/store.ts";

/** Matches a report at any depth, as a backup may have been copied into `_meta`. */
const REPORT = new RegExp(`^${META}/(.*/)?${RUN_ID}\\.json$`);

/** A message without what it quotes of rejected records and unread keys, and without erased ids. */
function scrubbedText(text: string, isErased: (id: string) => boolean): string {
  return withoutKeyNames(text).replace(/^( {2}.*?, line \d+): .*$/gm, "$1").replace(
    /[^\s"',;:()]*[^\s"',;:().]/g,
    // A short number is far more likely a count or a line than an id.
    (word) => !/^\d{1,3}$/.test(word) && isErased(word) ? "[erased]" : word,
  );
}

/** Takes erased users out of the reports among `keys`, and returns how many it changed. */
export async function scrubReports(
  store: Store,
  keys: Iterable<string>,
  isErased: (id: string) => boolean,
): Promise<number> {
  const reports = [...keys].filter((key) => REPORT.test(key));
  const changed = await mapConcurrent(reports, store.concurrency, async (key) => {
    const loaded = await store.load(key);
    const report = loaded && decodeJson<EtlResult>(loaded.bytes);
    if (!loaded) return false;
    if (!report) {
      await store.remove([key]);
      return true;
    }
    const clean = JSON.stringify(report, function (name, value) {
      // A key may be a user's data, as in a map by name.
      if (Object.values(report.extraKeys ?? {}).includes(this)) return undefined;
      const isMessage = ["error", "reason"].includes(name) || this === report.notices;
      return isMessage && typeof value === "string" ? scrubbedText(value, isErased) : value;
    });
    if (clean === JSON.stringify(report)) return false;
    await store.swap(key, encodeJson(JSON.parse(clean), 2), loaded.version);
    return true;
  });
  return changed.filter(Boolean).length;
}
