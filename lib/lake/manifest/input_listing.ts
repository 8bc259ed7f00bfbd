/**
 * The files of a page that has not changed are needed only if a build loads that page after all, as
 * it does for a repair. So a plan holds their entries compressed, in a tenth of the memory.
 */
import { Buffer } from "node:buffer";
import { constants, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { decodeJson, encodeJson } from "../../support/json.ts";
import { byKey, type Entry } from "../../support/storage/store.ts";
import { sum } from "../../support/text.ts";
import type { ListedInput, PackedFiles } from "../writing/plan.ts";
import { isUnloaded, type Page, type WithLists } from "./shards.ts";
import type { InputName } from "./sources.ts";

const FAST = { params: { [constants.ZSTD_c_compressionLevel]: 1 } };

export function packFiles({ first }: Page, files: Entry[]): PackedFiles {
  const entries = zstdCompressSync(encodeJson(files), FAST).toString("base64");
  return { first, count: files.length, entries };
}

/** How many files an input has, packed or not. */
export function countFiles({ files, packed }: ListedInput): number {
  return files.length + sum(packed.map(({ count }) => count));
}

function filesWith({ files }: ListedInput, packed: PackedFiles[]): Entry[] {
  const unpack = ({ entries }: PackedFiles): Entry[] =>
    decodeJson<Entry[]>(zstdDecompressSync(Buffer.from(entries, "base64")))!;
  return packed.length ? files.concat(packed.flatMap(unpack)).sort(byKey) : files;
}

/** Every file of an input, in key order. */
export function allFiles(listed: ListedInput): Entry[] {
  return filesWith(listed, listed.packed);
}

/** The files of an input in key order, except those of pages that are still not loaded. */
export function loadedFiles(listed: ListedInput, manifest: WithLists, name: InputName): Entry[] {
  return filesWith(listed, listed.packed.filter(({ first }) => !isUnloaded(manifest, name, first)));
}
