import { Buffer } from "node:buffer";

export function encodeJson(value: unknown, indent?: number): Uint8Array {
  return Buffer.from(JSON.stringify(value, null, indent) + "\n");
}

export function decodeJson<T>(bytes: Uint8Array): T | undefined {
  try {
    return JSON.parse(new TextDecoder().decode(bytes)) ?? undefined;
  } catch {
    return undefined;
  }
}
