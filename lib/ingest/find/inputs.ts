/**
 * Finds the input files of the song catalog or of the event logs, from `--input`, `--songs` and
 * `--logs`, and sets aside those that are hidden or excluded.
 */
import { ARCHIVE_ENDINGS } from "../../lake/archives.ts";
import type { InputSchema } from "../../mapping/input_schema.ts";
import { SparkifyError, UsageError } from "../../support/errors.ts";
import { type Access, isS3, normalizeLocation } from "../../support/storage/location.ts";
import type { Entry, Store } from "../../support/storage/store.ts";
import { count } from "../../support/text.ts";
import { isPlain } from "../unpack/contents.ts";
import { HEAD_BYTES } from "../unpack/detect_format.ts";
import { diskEntry, FOLLOW_LINKS, hasChild, listMatches, type OpenStore } from "./matches.ts";
import { isHidden } from "./names.ts";
import { glob, hasMagic, patternMatcher } from "./pattern.ts";

/** Where the input is. `songs` and `logs` each name a folder, a file, an archive or a glob. */
export interface InputLocations {
  /** A folder or an archive that holds `song_data` and `log_data`. */
  input?: string;
  songs?: string;
  logs?: string;
}

export interface Listing {
  /** The folder that the keys are below, or the one file, whose key is then empty. */
  root: string;
  files: Entry[];
  /** How many hidden files and folder markers were skipped. */
  skipped: number;
  excluded: Entry[];
  /** The glob that chose the files below the root, if one did. */
  pattern?: string;
  /** Set if the one file is an archive of both songs and logs. Pass it on to `unpackFile`. */
  shared: boolean;
}

export interface FindOptions {
  exclude?: readonly string[];
  open(location: string, access: Access): Promise<Store>;
  access: Access;
  notice(message: string): void;
}

interface ListedLocation {
  store: Store;
  entries: Entry[];
  pattern?: string;
}

/** Returns the folder or archive in `--input` that holds the files of one input schema. */
async function locateInParent(
  schema: InputSchema,
  parent: Store,
  notice: FindOptions["notice"],
): Promise<string | undefined> {
  const names = await parent.children();
  if (!names.length) return await isArchive(parent) ? parent.locate("") : undefined;
  const wanted = ["/", ...ARCHIVE_ENDINGS].flatMap((end) =>
    schema.folders.map((folder) => folder + end)
  );
  const [found, ...others] = wanted.flatMap((want) =>
    names.filter((name) => name.toLowerCase() === want).reverse()
  ).map((name) => name.replace(/\/$/, ""));
  if (found === undefined) {
    // Return a dangling link, so that reading it fails. Otherwise a disk that is not mounted would
    // look like input that has expired.
    const link = names.find((name) => schema.folders.includes(name.toLowerCase()));
    return link && parent.local ? parent.locate(link) : undefined;
  }
  if (others.length) notice(`Reading ${parent.locate(found)}, and not ${others.join(" or ")}.`);
  return parent.locate(found);
}

/** Recognizes an archive by its ending, or else by its first bytes, as for `raw.tgz.1`. */
async function isArchive(store: Store): Promise<boolean> {
  if (ARCHIVE_ENDINGS.some((end) => store.locate("").toLowerCase().endsWith(end))) return true;
  const file = await asSingleFile(store);
  return !!file && !isPlain(await store.read(file, 0, Math.min(file.size, HEAD_BYTES)));
}

async function asSingleFile(store: Store): Promise<Entry | undefined> {
  return store.local ? diskEntry(store, "") : await store.stat("");
}

/** Lists the files below a location, or the location itself if it is a file. */
async function listAll(store: Store): Promise<ListedLocation> {
  const file = store.local && diskEntry(store, "");
  if (file) return { store, entries: [file] };
  const all = await store.list("", FOLLOW_LINKS);
  const object = all.length ? undefined : await store.stat("");
  return { store, entries: object ? [object] : all };
}

/** Lists a location that may be a glob. A part that exists under its literal name is no glob. */
async function listPathOrGlob(location: string, open: OpenStore): Promise<ListedLocation> {
  const normal = normalizeLocation(location);
  const windows = Deno.build.os === "windows" && !isS3(normal);
  const parts = normal.split(windows ? "\\" : "/");
  // On S3 the literal name is tried first, as an IAM role may be allowed to list nothing else. On
  // disk it is not, as a glob may be too long or too odd to be a valid path.
  const whole = isS3(normal) ? await listAll(await open(normal)) : undefined;
  if (whole?.entries.length) return whole;
  for (const [index, part] of parts.entries()) {
    const pattern = parts.slice(index).join("/");
    // Braces may hold slashes.
    if (!hasMagic(part) && !(part.includes("{") && hasMagic(pattern))) continue;
    const store = await open(`${parts.slice(0, index).join("/")}/`);
    if (await hasChild(store, part)) continue;
    return { store, entries: await listMatches(store, glob(pattern), open), pattern };
  }
  return whole ?? listAll(await open(normal));
}

/**
 * Returns a test for hidden files. Names that the glob spells out, as in `2018-?/_raw`, are read.
 */
function hiddenFileTest(pattern = ""): (key: string) => boolean {
  const isNamed = patternMatcher(pattern.split("/").filter((part) => /^[._]/.test(part)));
  return (key) =>
    isHidden(key) && isHidden(key.replace(/[^/]+/g, (part) => isNamed(part) ? "named" : part));
}

/**
 * Lists the files of one input schema. Returns `undefined` only if `--input` has no folder for it.
 */
export async function findInput(
  schema: InputSchema,
  locations: InputLocations,
  { exclude = [], open, access, notice }: FindOptions,
): Promise<Listing | undefined> {
  const named = locations[schema.name];
  let found: ListedLocation;
  let shared = false;
  if (named !== undefined) {
    found = await listPathOrGlob(named, (location) => open(location, access));
  } else if (locations.input !== undefined) {
    const parent = await open(locations.input, access);
    const location = await locateInParent(schema, parent, notice);
    if (location === undefined) return undefined;
    shared = location === parent.locate("") && !locations.songs && !locations.logs;
    found = await listAll(await open(location, access));
  } else throw new UsageError(`Name the ${schema.name}: give --input, or --${schema.name}.`);

  const { store, entries, pattern } = found;
  const root = store.locate("");
  const listing: Listing = { root, files: [], skipped: 0, excluded: [], pattern, shared };
  const isSkipped = hiddenFileTest(pattern);
  const isExcluded = patternMatcher(exclude);
  for (const entry of entries) {
    if (isSkipped(entry.key)) listing.skipped++;
    else if (isExcluded(entry.key || root.split(/[\\/]/).at(-1)!)) {
      listing.excluded.push(entry);
    } else listing.files.push(entry);
  }
  return listing;
}

export const NO_CATALOG =
  "There is no catalog, so songs and artists are empty, and no play has a song_id. To add one, give --songs.";

/** Whether logs are named, and nothing that could hold a catalog. */
export function lacksCatalog(
  { name }: InputSchema,
  { input, songs, logs }: InputLocations,
): boolean {
  return name === "songs" && logs !== undefined && input === undefined && songs === undefined;
}

export function missingFolderError(schema: InputSchema, input: string): SparkifyError {
  return new SparkifyError(
    `Cannot find ${schema.folders.join(" or ")} in ${normalizeLocation(input)}. ` +
      `Check --input, or name the folder with --${schema.name}.` +
      (schema.name === "songs" ? " If you have no catalog, give --logs in place of --input." : ""),
  );
}

/** The error for an input with no files. Given the listing, it also counts the excluded files. */
export function noFilesError(schema: InputSchema, store: Store, listing?: Listing): SparkifyError {
  const where = listing?.pattern
    ? `No input file matches ${store.locate(listing.pattern)}`
    : `There are no input files in ${store.locate("")}`;
  const excluded = listing?.excluded.length;
  return new SparkifyError(
    excluded
      ? `${where}, but for ${count(excluded, "file")} that --exclude takes. Check --exclude.`
      : `${where}. Check --input or --${schema.name}.`,
  );
}
