/**
 * The `verify` operation, which checks a lake against its manifest and the declarations of its
 * tables. It changes nothing and takes no lock. The checks themselves are in this folder, and use
 * neither Polars nor any other code that writes Parquet.
 */
import { MANIFEST_COPY } from "../../lake/history.ts";
import { listLake, takeInventory } from "../../lake/inventory.ts";
import { MANIFEST, monthOf, tableOf } from "../../lake/layout.ts";
import { inRanges } from "../../lake/manifest/key_ranges.ts";
import { requireManifest } from "../../lake/manifest/load_manifest.ts";
import { isBuilt, type Manifest, metaFiles } from "../../lake/manifest/manifest.ts";
import { DamagedListError } from "../../lake/manifest/parts.ts";
import { encodeManifest } from "../../lake/manifest/save_manifest.ts";
import { isInFormat } from "../../lake/migrations/migrate.ts";
import { openStore, type S3Options } from "../../support/storage/location.ts";
import type { Store } from "../../support/storage/store.ts";
import { count } from "../../support/text.ts";
import { isDayTable, type Table } from "../../tables/schema.ts";
import { tablesOfOtherRules } from "../../tables/table_rules.ts";
import { checkDays } from "./days.ts";
import { type Fault, Inspection } from "./inspection.ts";
import { checkModels } from "./models.ts";
import { tablesInReferenceOrder } from "./table_check.ts";
import { checkWholeTables } from "./whole_tables.ts";

export type { Fault };

/** What {@linkcode verify} takes. */
export interface VerifyOptions {
  /**
   * Reads only the files that the last changing run wrote, and checks the rest by the listing. A
   * reference is checked only if that run wrote all files that it may lead to.
   */
  recent?: boolean;
}

/** The outcome of {@linkcode verify}. */
export interface Verification {
  ok: boolean;
  /** How many files the manifest and the record of models list. */
  files: number;
  /** With `recent`, how many of them were to be read. */
  read?: number;
  faults: Fault[];
}

/** Returns why a declared table counts as not built, if it does. */
function whyUnbuilt(manifest: Manifest, table: Table): string | undefined {
  if (!isBuilt(manifest, table)) return "the table was not built";
  const days = isDayTable(table) ? Object.keys(manifest.days) : [];
  const hasGroup = (date: string): boolean => !!manifest.groups[`${table.name}/${date}`];
  const lacking = days.filter((day) => !hasGroup(day) && !hasGroup(monthOf(day)));
  if (!lacking.length) return;
  return `the table was not built for ${count(lacking.length, "day")}, the first ${lacking[0]}`;
}

/** Returns why the last run counts as unfinished, if it does. */
function whyUnfinished(manifest: Manifest, { present }: Inspection): string | undefined {
  if (manifest.pending) return "a run is publishing, or stopped while it was";
  const isNewer = (key: string): boolean => Number(MANIFEST_COPY.exec(key)?.[1]) > manifest.serial;
  if (present.keys().some(isNewer)) return "it is older than its last copy in _meta/versions";
}

/** Returns the tables that a lake should have. */
function expectedTables(manifest: Manifest): Record<string, Table> {
  const tables = Object.entries(tablesInReferenceOrder(manifest.options));
  return Object.fromEntries(tables.filter(([, table]) => isInFormat(manifest, table)));
}

async function inspect(store: Store, manifest: Manifest, recent: boolean): Promise<Inspection> {
  const tables = expectedTables(manifest);
  const { present, foreign } = takeInventory(await listLake(store), manifest);
  const { wrote } = manifest;
  const shouldRead = (key: string): boolean => !recent || !wrote || inRanges(wrote, key);
  const inspection = new Inspection(store, manifest, present, shouldRead);
  const unfinished = whyUnfinished(manifest, inspection);
  if (unfinished) inspection.report("unfinished", MANIFEST, unfinished);
  for (const key of foreign.filter((key) => tableOf(key)! in tables)) {
    inspection.report("stray", key, "the manifest does not list it");
  }
  // Until the first run has finished, there are no tables to check.
  if (unfinished && !manifest.run) return inspection;

  for (const name of tablesOfOtherRules(manifest).filter((name) => name in tables)) {
    inspection.report("outdated", name, "it was built by another release's rule");
  }
  const unbuilt = new Set<string>();
  for (const table of Object.values(tables)) {
    const detail = whyUnbuilt(manifest, table);
    if (!detail) continue;
    inspection.report("missing", table.name, detail);
    unbuilt.add(table.name);
  }
  const whole = await checkWholeTables(inspection, tables, unbuilt);
  for await (const _file of inspection.readFiles(metaFiles(manifest))) {
    // Of the state and the rejects, only the size and hash are checked, which reading them does.
  }
  await checkDays(inspection, tables, whole);
  whole.checkReferences();
  if (manifest.delta && !unfinished) {
    const { checkVersionedTables } = await import("./verify_versioned.ts");
    await checkVersionedTables(inspection, "delta", tables, recent);
  }
  return inspection;
}

/** Checks a lake's files against its manifest, then its keys, references and counts. */
export async function verify(
  lake: string,
  s3: S3Options = {},
  { recent = false }: VerifyOptions = {},
): Promise<Verification> {
  const store = await openStore(lake, s3);
  let manifest;
  try {
    manifest = await requireManifest(store, ["everything"]);
  } catch (error) {
    if (!(error instanceof DamagedListError)) throw error;
    const detail = "it is part of the manifest, so nothing else could be checked";
    return { ok: false, files: 0, faults: [{ kind: error.fault, file: error.key, detail }] };
  }
  const inspection = await inspect(store, manifest, recent);
  let { faults } = inspection;
  // It takes no lock, so what it saw may have been a run at work.
  if (
    faults.length &&
    String(encodeManifest(await requireManifest(store))) !== String(encodeManifest(manifest))
  ) {
    faults = [{ kind: "unfinished", file: MANIFEST, detail: "a run changed it during the check" }];
  }
  const files = Object.values(manifest.groups).flat();
  const models = await checkModels(store, manifest, recent);
  faults = [...faults, ...models.faults];
  const read = files.filter(({ key }) => inspection.shouldRead(key)).length + models.read;
  return { ok: !faults.length, files: files.length + models.files, ...recent && { read }, faults };
}
