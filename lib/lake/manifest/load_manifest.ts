/** Reads a manifest of any released format, and checks that it is whole. */
import { settleAll } from "../../support/concurrency.ts";
import { SparkifyError } from "../../support/errors.ts";
import { decodeJson } from "../../support/json.ts";
import type { Store } from "../../support/storage/store.ts";
import { CHOICES, type TableOptions } from "../../tables/schema.ts";
import { GROUPS, isSafeKey, MANIFEST, monthOf } from "../layout.ts";
import { migrate } from "../migrations/migrate.ts";
import { FORMAT, type Manifest } from "./manifest.ts";
import { DamagedListError, listsIn, loadPart, loadShards, type Part } from "./parts.ts";
import { allShards } from "./shards.ts";
import { INPUT_NAMES } from "./sources.ts";

function isWellFormed(manifest: Manifest): boolean {
  const { format, serial, options, inputs, days, groups, history, erased, discard } = manifest;
  const keys = [
    ...Object.values(groups).flatMap((files) => files.map(({ key }) => key)),
    ...history.flatMap(({ copy, frees }) => [copy, ...frees]),
    ...allShards(manifest).map(({ key }) => key),
    ...discard,
    ...manifest.wrote?.flatMap(([first, last]) => [first, last]) ?? [],
    ...manifest.pending ?? [],
  ];
  return format === FORMAT && serial >= 0 && options.retain >= 0 && Array.isArray(erased) &&
    typeof days === "object" && days !== null &&
    INPUT_NAMES.every((name) => inputs[name].files && inputs[name].kept && inputs[name].bad) &&
    Object.entries(CHOICES).every(([name, values]) =>
      values.some((value) => value === options[name as keyof TableOptions])
    ) &&
    keys.every(isSafeKey);
}

/** Returns `read()`, or nothing if it meets something that is not shaped like a manifest. */
function unlessMalformed<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/**
 * Parses a manifest, and loads its groups, its days and the `parts` that are asked for. Returns
 * nothing if it is damaged. Throws if one of its other files is, or if the format is a newer one.
 */
export async function parseManifest(
  bytes: Uint8Array,
  store: Store,
  parts: Part[],
): Promise<Manifest | undefined> {
  const found = decodeJson<Manifest>(bytes);
  if (Number(found?.format) > FORMAT) {
    throw new SparkifyError(
      `The lake at ${store.locate("")} has format version ${Number(found?.format)}, and this ` +
        `sparkify reads up to ${FORMAT}. Use a newer sparkify.`,
    );
  }
  const manifest = unlessMalformed(() => migrate(found!));
  const isWhole = (): boolean => !!unlessMalformed(() => isWellFormed(manifest!));
  if (!manifest || !isWhole()) return undefined;
  const read = listsIn(store);
  await settleAll([loadShards(read, [manifest], "groups"), loadShards(read, [manifest], "days")]);
  await settleAll(parts.map((part) => loadPart(read, [manifest], part)));
  const { days, groups } = manifest;
  const hasState = Object.keys(days).every((day) =>
    groups[GROUPS.logs(day)] || groups[GROUPS.logs(monthOf(day))]?.some((file) => file.days?.[day])
  );
  return hasState && isWhole() ? manifest : undefined;
}

/** The manifest of a lake that must exist, with these of its parts. */
export async function requireManifest(
  store: Store,
  parts: Part[] = [],
): Promise<Manifest> {
  const loaded = await store.load(MANIFEST);
  try {
    const manifest = loaded && await parseManifest(loaded.bytes, store, parts);
    if (manifest) return manifest;
  } catch (error) {
    // A run may have committed, and removed the shards of the version before, in between.
    const isOutdated = error instanceof DamagedListError &&
      (await store.load(MANIFEST))?.version !== loaded!.version;
    if (isOutdated) return requireManifest(store, parts);
    throw error;
  }
  throw new SparkifyError(
    loaded
      ? `Cannot read ${store.locate(MANIFEST)}: it is damaged, or not a sparkify manifest. ` +
        "Run etl as usual, which recovers it."
      : `There is no lake at ${store.locate("")}: ${MANIFEST} is missing. ` +
        "Check --lake, or run etl, which also recovers a lost manifest.",
  );
}
