/** Finds the files of one input. */
import { SparkifyError, UsageError } from "../../base/errors.ts";
import { count } from "../../base/text.ts";
import type { InputSchema } from "../../input/input_schema.ts";
import { type Access, isS3, normalizeLocation } from "../../storage/location.ts";
import type { Entry, Store } from "../../storage/store.ts";
import { isPlain } from "../unpack/contents.ts";
import { HEAD_BYTES } from "../unpack/forms.ts";
import { FOLLOW, hasChild, listMatches, onDisk, type Open } from "./matches.ts";
import { ARCHIVE_ENDINGS, isHidden } from "./names.ts";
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
  /** Hidden files and folder markers. */
  skipped: number;
  excluded: Entry[];
  /** The glob that chose the files below the root, if one did. */
  pattern?: string;
  /** The one file is an archive of both inputs. `contents` must be told. */
  shared: boolean;
}

export interface FindOptions {
  exclude?: readonly string[];
  open(location: string, access: Access): Promise<Store>;
  access: Access;
  notice(message: string): void;
}

interface Found {
  store: Store;
  entries: Entry[];
  pattern?: string;
}

/** The folder or archive in `--input` that holds one kind of input. */
async function locate(
  kind: InputSchema,
  parent: Store,
  notice: FindOptions["notice"],
): Promise<string | undefined> {
  const names = await parent.children();
  if (!names.length) return await isArchive(parent) ? parent.locate("") : undefined;
  const wanted = ["/", ...ARCHIVE_ENDINGS].flatMap((end) =>
    kind.folders.map((folder) => folder + end)
  );
  const [found, ...others] = wanted.flatMap((want) =>
    names.filter((name) => name.toLowerCase() === want).reverse()
  ).map((name) => name.replace(/\/$/, ""));
  if (found === undefined) {
    // A link to a disk that is not mounted must not pass for input that has expired.
    const link = names.find((name) => kind.folders.includes(name.toLowerCase()));
    return link && parent.local ? parent.locate(link) : undefined;
  }
  if (others.length) notice(`Reading ${parent.locate(found)}, and not ${others.join(" or ")}.`);
  return parent.locate(found);
}

/** An archive is told by its ending, or by being a file that is packed, such as `raw.tgz.1`. */
async function isArchive(store: Store): Promise<boolean> {
  if (ARCHIVE_ENDINGS.some((end) => store.locate("").toLowerCase().endsWith(end))) return true;
  const file = await single(store);
  return !!file && !isPlain(await store.read(file, 0, Math.min(file.size, HEAD_BYTES)));
}

async function single(store: Store): Promise<Entry | undefined> {
  return store.local ? onDisk(store, "") : await store.stat("");
}

/** A location that is a file lists as that file. */
async function listAll(store: Store): Promise<Found> {
  const file = store.local && onDisk(store, "");
  if (file) return { store, entries: [file] };
  const all = await store.list("", FOLLOW);
  const object = all.length ? undefined : await store.stat("");
  return { store, entries: object ? [object] : all };
}

/** Lists a location that may be a glob. A part of it that is a real name is taken as one. */
async function listNamed(location: string, open: Open): Promise<Found> {
  const normal = normalizeLocation(location);
  const windows = Deno.build.os === "windows" && !isS3(normal);
  const parts = normal.split(windows ? "\\" : "/");
  // A role may list only the real name. On disk, a glob may be too long or odd to be asked for.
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

/** Tells litter, but for hidden names that the glob itself spells out, as in `2018-?/_raw`. */
function litterOf(pattern = ""): (key: string) => boolean {
  const isNamed = patternMatcher(pattern.split("/").filter((part) => /^[._]/.test(part)));
  return (key) =>
    isHidden(key) && isHidden(key.replace(/[^/]+/g, (part) => isNamed(part) ? "named" : part));
}

/** Lists one kind of input. Gives `undefined` only if `--input` has no folder for it. */
export async function findInput(
  kind: InputSchema,
  locations: InputLocations,
  { exclude = [], open, access, notice }: FindOptions,
): Promise<Listing | undefined> {
  const named = locations[kind.name];
  let found: Found;
  let shared = false;
  if (named !== undefined) found = await listNamed(named, (location) => open(location, access));
  else if (locations.input !== undefined) {
    const parent = await open(locations.input, access);
    const location = await locate(kind, parent, notice);
    if (location === undefined) return undefined;
    shared = location === parent.locate("") && !locations.songs && !locations.logs;
    found = await listAll(await open(location, access));
  } else throw new UsageError(`Name the ${kind.name}: give --input, or both --songs and --logs.`);

  const { store, entries, pattern } = found;
  const root = store.locate("");
  const listing: Listing = { root, files: [], skipped: 0, excluded: [], pattern, shared };
  const [isSkipped, isExcluded] = [litterOf(pattern), patternMatcher(exclude)];
  for (const entry of entries) {
    if (isSkipped(entry.key)) listing.skipped++;
    else if (isExcluded(entry.key || root.split(/[\\/]/).at(-1)!)) {
      listing.excluded.push(entry);
    } else listing.files.push(entry);
  }
  return listing;
}

export function missingFolderError(kind: InputSchema, input: string): SparkifyError {
  return new SparkifyError(
    `Cannot find ${kind.folders.join(" or ")} in ${normalizeLocation(input)}. ` +
      `Check --input, or name the folder with --${kind.name}.`,
  );
}

/** With the listing, it also says what was passed over. */
export function noFilesError(kind: InputSchema, store: Store, listing?: Listing): SparkifyError {
  const where = listing?.pattern
    ? `No input file matches ${store.locate(listing.pattern)}`
    : `There are no input files in ${store.locate("")}`;
  const excluded = listing?.excluded.length;
  return new SparkifyError(
    excluded
      ? `${where}, but for ${count(excluded, "file")} that --exclude takes. Check --exclude.`
      : `${where}. Check --input or --${kind.name}.`,
  );
}
