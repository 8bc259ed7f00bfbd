/** Removes erased users from the reports of past runs, whose messages may quote their records. */
import { mapConcurrent } from "../base/concurrency.ts";
import { decodeJson, encodeJson } from "../base/json.ts";
import { type EtlResult, listReports } from "../lake/run_reports.ts";
import type { Store } from "../storage/store.ts";

/** A message without what it quotes of rejected records, and without erased ids. */
function scrubbedText(text: string, isErased: (id: string) => boolean): string {
  return text.replace(/^( {2}.*?, line \d+): .*$/gm, "$1").replace(
    /[^\s"',;:()]*[^\s"',;:().]/g,
    // A short number is far more likely a count or a line than an id.
    (word) => !/^\d{1,3}$/.test(word) && isErased(word) ? "[erased]" : word,
  );
}

/** Takes erased users out of the reports, and returns how many it changed. */
export async function scrubReports(
  store: Store,
  isErased: (id: string) => boolean,
): Promise<number> {
  const changed = await mapConcurrent(await listReports(store), store.concurrency, async (key) => {
    const loaded = await store.load(key);
    const report = loaded && decodeJson<EtlResult>(loaded.bytes);
    if (!report) return await store.remove([key]), 1;
    const clean = JSON.stringify(report, function (name, value) {
      if (Object.values(report.extraKeys ?? {}).includes(this) && isErased(name)) return undefined;
      const isMessage = ["error", "reason"].includes(name) || this === report.notices;
      return isMessage && typeof value === "string" ? scrubbedText(value, isErased) : value;
    });
    if (clean === JSON.stringify(report)) return 0;
    return await store.swap(key, encodeJson(JSON.parse(clean), 2), loaded.version), 1;
  });
  return changed.filter(Boolean).length;
}
