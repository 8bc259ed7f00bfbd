/** Finds text whose UTF-8 was read as Latin-1 or Windows-1252, and then encoded again. */

const BYTES = Uint8Array.from({ length: 256 }, (_, byte) => byte);
const BYTE_OF = new Map<string, number>([
  ...[...BYTES].map((byte) => [String.fromCharCode(byte), byte] as const),
  ...[...new TextDecoder("windows-1252").decode(BYTES)].map((char, byte) => [char, byte] as const),
]);

/**
 * Double-encoded text has one of these characters. Other possible first bytes are left out, because
 * correct text such as `CAFÉ…` would match them.
 */
export const FIRST_BYTES = "[ÂÃÄÅÎÏÐÑ×ØÙà-ð]";

/** Returns what the text probably was, or undefined if it looks right. */
export function repairedText(text: string): string | undefined {
  const bytes = [...text].map((char) => BYTE_OF.get(char));
  if (bytes.includes(undefined) || !new RegExp(FIRST_BYTES).test(text)) return undefined;
  try {
    const meant = new TextDecoder("utf-8", { fatal: true }).decode(
      Uint8Array.from(bytes as number[]),
    );
    return repairedText(meant) ?? meant;
  } catch {
    return undefined;
  }
}
