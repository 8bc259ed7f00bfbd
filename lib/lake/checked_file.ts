/** Loads a file of the lake, and checks it against the hash that was recorded for it. */
import { hash } from "node:crypto";
import type { Store } from "../support/storage/store.ts";

/** Why a file cannot be used. */
export type Damage = "missing" | "altered";

export type CheckedFile =
  | { bytes: Uint8Array; damage?: undefined }
  | { bytes?: undefined; damage: Damage };

export function checkBytes(bytes: Uint8Array | undefined, sha256: string): CheckedFile {
  if (!bytes) return { damage: "missing" };
  return hash("sha256", bytes) === sha256 ? { bytes } : { damage: "altered" };
}

export async function loadChecked(
  store: Store,
  { key, sha256 }: { key: string; sha256: string },
): Promise<CheckedFile> {
  return checkBytes((await store.load(key))?.bytes, sha256);
}
