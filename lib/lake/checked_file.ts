/** Loads a file of the lake, and checks it against the hash that was recorded for it. */
import { hash } from "node:crypto";
import type { Store } from "../support/storage/store.ts";

/** Why a file cannot be used. */
export type Damage = "missing" | "altered";

export type CheckedFile =
  | { bytes: Uint8Array; damage?: undefined }
  | { bytes?: undefined; damage: Damage };

export async function loadChecked(
  store: Store,
  { key, sha256 }: { key: string; sha256: string },
): Promise<CheckedFile> {
  const loaded = await store.load(key);
  if (!loaded) return { damage: "missing" };
  return hash("sha256", loaded.bytes) === sha256 ? { bytes: loaded.bytes } : { damage: "altered" };
}
