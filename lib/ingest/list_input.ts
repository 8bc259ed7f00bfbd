/**
 * Lists the files of one input for a run, and refuses a listing that can only be a mistake, such as
 * an empty folder or one inside the lake.
 */
import { hash } from "node:crypto";
import type { CurrentLake } from "../lake/current_lake.ts";
import { DELTA, LAKE_FOLDERS } from "../lake/layout.ts";
import { compareListing } from "../lake/manifest/input_listing.ts";
import type { Manifest } from "../lake/manifest/manifest.ts";
import {
  hasSources,
  type Input,
  INPUT_SCHEMAS,
  type InputName,
  nameBelow,
} from "../lake/manifest/sources.ts";
import type { ActiveRun } from "../lake/writing/active_run.ts";
import type { ListedInput, Rules } from "../lake/writing/plan.ts";
import type { RunOptions } from "../lake/writing/run_options.ts";
import { mapConcurrent } from "../support/concurrency.ts";
import { UsageError } from "../support/errors.ts";
import { unlessAbsent } from "../support/missing_files.ts";
import {
  isS3,
  isWithin,
  normalizeLocation,
  realLocation,
  withinAny,
} from "../support/storage/location.ts";
import type { Entry, Store } from "../support/storage/store.ts";
import {
  findInput,
  type InputLocations,
  lacksCatalog,
  type Listing,
  missingFolderError,
  NO_CATALOG,
  noFilesError,
} from "./find/inputs.ts";

/** The options of `etl` that decide which files are listed. */
export interface ListOptions extends RunOptions, InputLocations {
  exclude?: string[];
  missingInput?: Rules["missingInput"];
  unmatched?: string;
  delta?: boolean;
}

/** A larger file cannot be written, read and written again within one tick of the file clock. */
const MAX_HASHED_BYTES = 16 << 20;

function refuseOverlap(
  { lake }: ActiveRun,
  { root, files, pattern }: Listing,
  own: string[],
): void {
  const [input, output] = [realLocation(root), realLocation(lake.locate(""))];
  const folders = own.map((folder) => realLocation(lake.locate(folder)));
  const inLake = withinAny(folders);
  // A glob's folder may hold the lake, as long as the glob takes nothing from it.
  const isTaken = ({ key, real }: Entry): boolean =>
    real ? inLake(real) : !!pattern && inLake(`${input}/${key}`);
  if (inLake(input) || (!pattern && isWithin(output, input)) || files.some(isTaken)) {
    throw new UsageError(
      `The input ${root} and the lake overlap. Move the input out of the lake's folders, or choose another --output.`,
    );
  }
}

/** An input with no files is one whose files have all expired, unless its name was mistyped. */
function mayBeEmpty(
  manifest: Manifest,
  name: InputName,
  { root, excluded, pattern: glob }: Listing,
): boolean {
  const known = manifest.inputs[name];
  if (!hasSources(manifest, name)) return false;
  if (excluded.length || (root === known.root && glob === known.glob)) return true;
  return !glob && !isS3(root) && !!unlessAbsent(() => Deno.statSync(root))?.isDirectory;
}

/**
 * Hashes the files that were modified so recently, now or when they were last read, that a second
 * change might have left their size and times as they were.
 */
async function digestsOf(
  store: Store,
  files: Entry[],
  known: Input,
): Promise<Record<string, string>> {
  const hasDigests = Object.values(known.files).some(({ digest }) => digest);
  const isDoubtful = ({ key, version, unsettled, size }: Entry): boolean => {
    if (!unsettled && !hasDigests) return false;
    const source = known.files[store.locate(key)];
    return source?.version === version ? !!source.digest : !!unsettled && size <= MAX_HASHED_BYTES;
  };
  const hashes = await mapConcurrent(files.filter(isDoubtful), 1, async (entry) => {
    // Whatever keeps it from being read is reported when it is read for its records.
    const bytes = await store.read(entry, 0, entry.size).catch(() => {});
    const old = known.files[store.locate(entry.key)]?.digest;
    return [entry.key, bytes ? hash("sha256", bytes).slice(0, 16) : old];
  });
  return Object.fromEntries(hashes);
}

/** The listing of a run that names no catalog. Where that can only be an oversight, it throws. */
function noCatalog({ notice }: ActiveRun, options: ListOptions, manifest: Manifest): ListedInput {
  if (hasSources(manifest, "songs")) {
    const { root } = manifest.inputs.songs;
    throw new UsageError(
      `This lake has a catalog${root && `, from ${root}`}. Name it with --songs or --input.`,
    );
  }
  if (options.unmatched === "drop") {
    throw new UsageError("With no catalog, --unmatched drop would drop every play. Give --songs.");
  }
  notice(NO_CATALOG);
  return {
    root: "",
    prefix: "",
    files: [],
    packed: [],
    digests: {},
    skipped: 0,
    shared: false,
    neverRead: [],
  };
}

export async function listInput(
  activeRun: ActiveRun,
  options: ListOptions,
  name: InputName,
  loading: Promise<CurrentLake>,
): Promise<ListedInput> {
  const { open, notice } = activeRun;
  const [schema, { exclude, signal }] = [INPUT_SCHEMAS[name], options];
  const access = { ...activeRun.access, signal };
  const known = async (): Promise<Input> => (await loading).manifest.inputs[name];
  const isRecovering = async (): Promise<boolean> => !!(await loading).manifest.recovering;
  if (lacksCatalog(schema, options)) return noCatalog(activeRun, options, (await loading).manifest);
  let listing = await findInput(schema, options, { exclude, open, access, notice });
  if (!listing) {
    // When every file has expired, the folder is gone with them.
    const usual = await isRecovering()
      ? (await open(options.input!, access)).locate(schema.folders[0])
      : "";
    listing = {
      root: (await known()).root || usual,
      files: [],
      skipped: 0,
      excluded: [],
      shared: false,
    };
    if (!isWithin(listing.root, normalizeLocation(options.input!))) {
      throw missingFolderError(schema, options.input!);
    }
  }
  const { root, files, skipped, pattern: glob, shared } = listing;
  refuseOverlap(activeRun, listing, LAKE_FOLDERS);
  const hasDelta = options.delta ?? (await loading).manifest.options.delta;
  if (hasDelta) refuseOverlap(activeRun, listing, [DELTA]);
  const store = await open(root, access);
  const { manifest } = await loading;
  if (!files.length) {
    // A recovery does not know what the input had, and needs none.
    const expired = await isRecovering() || mayBeEmpty(manifest, name, listing);
    if (!expired || options.missingInput === "drop") throw noFilesError(schema, store, listing);
  }
  const listed = await compareListing(activeRun.lake, manifest, name, store, files);
  const digests = store.local ? await digestsOf(store, listed.files, await known()) : {};
  const neverRead = goneBadFiles(await known(), listing);
  return {
    root,
    prefix: store.locate("x").slice(0, -1),
    glob,
    ...listed,
    digests,
    skipped,
    shared,
    exclude: exclude?.length ? exclude : undefined,
    neverRead,
  };
}

/** Returns the files that earlier runs skipped as bad, and that no longer exist. */
function goneBadFiles(known: Input, { files, excluded }: Listing): string[] {
  const bad = Object.keys(known.bad);
  if (!bad.length) return [];
  const names = new Set([...files, ...excluded].map(({ key }) => key));
  const exists = (name: string): boolean =>
    names.has(name) || names.has("") || names.keys().some((key) => key.startsWith(`${name}/`));
  return bad.filter((location) => !exists(nameBelow(known.root, location)));
}
