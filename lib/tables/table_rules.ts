/**
 * Tells whether a lake's tables were built by the rules of this release. The manifest records each
 * table's fingerprint, and `fingerprints.json` has today's. That file is generated from the source
 * and committed, so it is the same however sparkify is packaged, and reading it costs nothing.
 */
import { TABLE_NAMES, tableList, type TableName } from "./all_tables.ts";
import fingerprints from "./fingerprints.json" with { type: "json" };
import { columnsOf, type SchemaOptions } from "./schema.ts";

/** How each table was built. */
export type TableRules = Record<string, { fingerprint: string; columns: string[] }>;

/** The fingerprint of the rules that the tables had before lakes recorded any. */
const ORIGINAL = "original";

function fingerprintOf(name: string): string {
  return (fingerprints as Record<string, { fingerprint: string }>)[name]?.fingerprint ?? ORIGINAL;
}

export function currentRules(options: SchemaOptions): TableRules {
  return Object.fromEntries(
    tableList(options).map((table) => [
      table.name,
      { fingerprint: fingerprintOf(table.name), columns: columnsOf(table) },
    ]),
  );
}

/** The tables of a lake that were built by a rule other than this release's. */
export function tablesOfOtherRules(
  { run, tableRules }: { run: string | null; tableRules?: TableRules },
): TableName[] {
  if (!run) return [];
  return TABLE_NAMES.filter((name) =>
    (tableRules?.[name]?.fingerprint ?? ORIGINAL) !== fingerprintOf(name)
  );
}
