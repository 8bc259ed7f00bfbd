/** Converts between values and the UTF-8 bytes of the JSON files that a lake stores. */
import { Buffer } from "node:buffer";

export function encodeJson(value: unknown, indent?: number): Uint8Array {
  return Buffer.from(JSON.stringify(value, null, indent) + "\n");
}

/** Returns `undefined` if the bytes are not JSON, or are `null`. The type is not checked. */
export function decodeJson<T>(bytes: Uint8Array): T | undefined {
  try {
    return JSON.parse(new TextDecoder().decode(bytes)) ?? undefined;
  } catch {
    return undefined;
  }
}
