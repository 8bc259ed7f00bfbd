/**
 * Compares the listing of an input with the manifest, without loading the sources of the files that
 * have not changed. Those files are needed only if a build loads their sources after all, as it does
 * for a repair. So they are held compressed, in a tenth of the memory.
 */
import { Buffer } from "node:buffer";
import { constants, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { decodeJson, encodeJson } from "../../support/json.ts";
import { byKey, type Entry, type Store } from "../../support/storage/store.ts";
import { sum } from "../../support/text.ts";
import type { Contents } from "./manifest.ts";
import { listsIn, loadShards } from "./parts.ts";
import { compareWithShards, isUnloaded, type Shard } from "./shards.ts";
import type { InputName } from "./sources.ts";

/** The listed files of a shard that has not changed. */
interface PackedFiles {
  /** The shard's smallest key. */
  first: string;
  count: number;
  /** The entries as JSON, compressed with zstd, in base64. */
  entries: string;
}

/** The files that an input has now. It is plain JSON. */
export interface ListedFiles {
  /** The files that may be new or changed. */
  files: Entry[];
  /** The others. */
  packed: PackedFiles[];
}

const FAST = { params: { [constants.ZSTD_c_compressionLevel]: 1 } };

function packFiles({ first }: Shard, files: Entry[]): PackedFiles {
  const entries = zstdCompressSync(encodeJson(files), FAST).toString("base64");
  return { first, count: files.length, entries };
}

/** Sorts out the files that may have changed, and loads what the manifest knows of those. */
export async function compareListing(
  lake: Store,
  manifest: Contents,
  name: InputName,
  input: Store,
  files: Entry[],
): Promise<ListedFiles> {
  const { changed, unchanged, others } = compareWithShards(
    manifest.lists?.[name],
    files,
    ({ key, version }) => [input.locate(key), version],
  );
  await loadShards(listsIn(lake), [manifest], name, (shard) => changed.includes(shard));
  return { files: others, packed: [...unchanged].map(([shard, own]) => packFiles(shard, own)) };
}

export function countFiles({ files, packed }: ListedFiles): number {
  return files.length + sum(packed.map(({ count }) => count));
}

function filesWith({ files }: ListedFiles, packed: PackedFiles[]): Entry[] {
  const unpack = ({ entries }: PackedFiles): Entry[] =>
    decodeJson<Entry[]>(zstdDecompressSync(Buffer.from(entries, "base64")))!;
  return packed.length ? files.concat(packed.flatMap(unpack)).sort(byKey) : files;
}

/** Every file of an input, in key order. */
export function allFiles(listed: ListedFiles): Entry[] {
  return filesWith(listed, listed.packed);
}

/** The files to compare with the sources that a manifest has loaded, in key order. */
export function filesToCompare(listed: ListedFiles, manifest: Contents, name: InputName): Entry[] {
  return filesWith(listed, listed.packed.filter(({ first }) => !isUnloaded(manifest, name, first)));
}
