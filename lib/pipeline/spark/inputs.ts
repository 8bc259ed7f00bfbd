/** Holds what Spark says that it read against a listing of the input, so that no file is missed. */
import { SparkifyError } from "../../base/errors.ts";
import { count, firstFew } from "../../base/text.ts";
import { unwrap } from "../../extract/bytes.ts";
import { listInput } from "../../extract/find_inputs.ts";
import type { Kind } from "../../extract/kinds.ts";
import { Findings, NOTICES } from "../../extract/tally.ts";
import { UNITS } from "../../extract/timestamps.ts";
import { DAY_MS, dayOf } from "../../lake/layout.ts";
import type { FindingRow, InputRow } from "../../spark/accounts.ts";
import type { Entry, Store } from "../../storage/store.ts";
import { type InputOutcome, type Job, rejectedIn } from "../engine.ts";

export type Read = Pick<InputOutcome, "tallies" | "findings">;

/** Spark gives no row for an empty file, nor for one that unpacks to nothing. */
async function isEmpty(store: Store, entry: Entry): Promise<boolean> {
  if (entry.size > 1024) return false;
  async function* content(): AsyncGenerator<Uint8Array> {
    yield await store.read(entry, 0, entry.size);
  }
  return await Array.fromAsync(unwrap(content()))
    .then((chunks) => chunks.every((chunk) => !chunk.length), () => false);
}

function refuse(files: string[], what: string, advice: string): void {
  if (!files.length) return;
  throw new SparkifyError(`${what} ${count(files.length, "file")}:\n${firstFew(files)}\n${advice}`);
}

function findingsOf(kind: Kind, rows: InputRow[], found: FindingRow[]): Findings {
  const findings = new Findings();
  for (const row of found) {
    if ("kind" in row && row.kind === kind.name) findings.extraKey(row.extra_key, row.records);
  }
  for (const { source, kept, other, rejected, fast, windows_1252, untyped, units } of rows) {
    findings.paths.fast += fast;
    findings.paths.careful += kept + other + rejectedIn([{ rejected }]) - fast;
    if (windows_1252) findings.notice(NOTICES.windows1252, source);
    if (untyped) findings.notice(NOTICES.untyped, source);
    for (const unit of units) findings.notice(NOTICES.unit(Object.keys(UNITS)[unit]), source);
  }
  return findings;
}

/** `started` is when the script began. The input is listed anew, as Spark may have run for hours. */
export async function accountForInput(
  { run, plan }: Job,
  kind: Kind,
  reported: { inputs: InputRow[]; findings: FindingRow[]; started: number },
): Promise<Read> {
  const rows = reported.inputs.filter((row) => row.kind === kind.name)
    .sort((a, b) => a.source < b.source ? -1 : 1);
  refuse(
    rows.flatMap(({ source, unreadable }) => unreadable ? `${source}: ${unreadable}` : []),
    "Spark cannot read",
    "Use the default engine, or convert them to NDJSON.",
  );

  const { feed: { store }, carried, withdrawn } = plan[kind.name];
  const unlisted = new Map(rows.map((row) => [row.source, row]));
  const tallies: Read["tallies"] = [];
  const [changed, missed, late]: string[][] = [[], [], []];
  for (const entry of (await listInput(store)).files) {
    const { size, version, modified } = entry;
    const source = store.locate(entry.key);
    const row = unlisted.get(source);
    unlisted.delete(source);
    // S3 gives times to the second in some replies, and to the millisecond in others.
    if (
      row && (row.bytes !== size || Math.abs(row.modified - modified) >= 1000 || carried[source])
    ) {
      changed.push(source);
    } else if (row || await isEmpty(store, entry)) {
      const { kept = 0, other = 0, rejected, days = [] } = row ?? {};
      const records = kept + other + rejectedIn([{ rejected }]);
      const named = kind.only && days.map((day) => dayOf(day * DAY_MS)).sort();
      tallies.push({ source, version, records, other, rejected, days: named });
    } else (modified >= reported.started - 1000 && !withdrawn[source] ? late : missed).push(source);
  }
  refuse([...changed, ...unlisted.keys()], "Spark read another version of", "Run it again.");
  refuse(missed, "Spark did not read", "Run it again, or use the default engine.");
  if (late.length) {
    run.notice(`Left for the next run, as they came after Spark began:\n${firstFew(late)}`);
  }
  return { tallies, findings: findingsOf(kind, rows, reported.findings) };
}
