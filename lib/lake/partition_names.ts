/**
 * Makes the folder name for a partition value. Names follow Hive's rules, and are also valid on
 * every file system.
 */
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { crc32 } from "node:zlib";

export type PartitionValue = string | number | null;

export const NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__";
const MOST_NAME_BYTES = 255;

/** What Hive escapes, and what Windows forbids in a name or at its end. */
// deno-lint-ignore no-control-regex
const UNSAFE = /[\x00-\x1f\x7f"#%'*/:=?\\{[\]^<>|]|[. ]$/g;

function escaped(text: string): string {
  return Buffer.from(text).toString("hex").toUpperCase().replace(/../g, "%$&");
}

function usualName(value: PartitionValue): string {
  if (value === null) return NULL_PARTITION;
  if (value === NULL_PARTITION) return value.replace("_", escaped);
  return String(value).replace(UNSAFE, escaped);
}

/** Whether a key has a folder whose name is only the start of its value, and a hash. */
export function isShortened(key: string): boolean {
  return /~[0-9a-f]{24}\//.test(key);
}

function foldedName(name: string): string {
  return name.normalize().toUpperCase().toLowerCase();
}

/** A number that is the same for values whose folders' names depend on each other. It is stored. */
export function folderHash(value: PartitionValue): number {
  return crc32(foldedName(usualName(value))) >>> 1;
}

/**
 * A folder for each of a column's values. macOS and Windows take names that differ only in case or
 * normal form for one, so all but the first of those have their letters escaped too.
 */
export function foldersFor(
  column: string,
  values: Iterable<PartitionValue>,
): Map<PartitionValue, string> {
  const folders = new Map<PartitionValue, string>();
  const taken = new Set([NULL_PARTITION.toLowerCase()]);
  for (const value of [...new Set(values)].sort()) {
    let text = usualName(value);
    const folded = foldedName(text);
    if (value !== null && taken.has(folded)) {
      text = text.replace(/%..|[^\d%_-]/gu, (part) => part[0] === "%" ? part : escaped(part));
    }
    taken.add(folded);
    if (Buffer.byteLength(`${column}=${text}`) > MOST_NAME_BYTES) {
      const start = [...String(value)].slice(0, 16).join("");
      text = `${usualName(`${start}~`)}${hash("sha256", String(value)).slice(0, 24)}`;
    }
    folders.set(value, `${column}=${text}`);
  }
  return folders;
}
