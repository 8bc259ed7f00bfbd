/** Reads a manifest of any released format, and checks that it is whole. */
import { SparkifyError } from "../base/errors.ts";
import { decodeJson } from "../base/json.ts";
import type { Store } from "../storage/store.ts";
import { CHOICES, type TableOptions } from "../tables/schema.ts";
import { GROUPS, MANIFEST } from "./layout.ts";
import { FORMAT, type Manifest } from "./manifest.ts";
import { migrate } from "./migrations.ts";
import { INPUT_NAMES } from "./sources.ts";

function isWellFormed(manifest: Manifest): boolean {
  const { format, serial, options, inputs, days, groups, history, erased, discard } = manifest;
  const keys = [
    ...Object.values(groups).flatMap((files) => files.map(({ key }) => key)),
    ...history.flatMap(({ copy, frees }) => [copy, ...frees]),
    ...discard,
    ...manifest.wrote?.flatMap(([first, last]) => [first, last]) ?? [],
    ...manifest.pending ?? [],
  ];
  return format === FORMAT && serial >= 0 && options.retain >= 0 && Array.isArray(erased) &&
    Object.keys(days).every((day) => groups[GROUPS.logs(day)]) &&
    INPUT_NAMES.every((name) => inputs[name].files && inputs[name].kept && inputs[name].bad) &&
    Object.entries(CHOICES).every(([name, values]) =>
      values.some((value) => value === options[name as keyof TableOptions])
    ) &&
    !keys.some((key) => key.includes("\\") || `/${key}/`.includes("/../"));
}

/** Returns nothing for a damaged manifest, and refuses one of a newer format. */
export function parseManifest(bytes: Uint8Array, store: Store): Manifest | undefined {
  const found = decodeJson<Manifest>(bytes);
  if (Number(found?.format) > FORMAT) {
    throw new SparkifyError(
      `The lake at ${store.locate("")} has format version ${Number(found?.format)}, and this ` +
        `sparkify reads up to ${FORMAT}. Use a newer sparkify.`,
    );
  }
  try {
    const manifest = migrate(found!);
    return isWellFormed(manifest) ? manifest : undefined;
  } catch {
    return undefined;
  }
}

/** The manifest of a lake that must exist. */
export async function requireManifest(store: Store): Promise<Manifest> {
  const loaded = await store.load(MANIFEST);
  const manifest = loaded && parseManifest(loaded.bytes, store);
  if (manifest) return manifest;
  throw new SparkifyError(
    loaded
      ? `Cannot read ${store.locate(MANIFEST)}: it is damaged, or not a sparkify manifest. ` +
        "Run etl as usual, which recovers it."
      : `There is no lake at ${store.locate("")}: ${MANIFEST} is missing. ` +
        "Check --lake, or run etl, which also recovers a lost manifest.",
  );
}
