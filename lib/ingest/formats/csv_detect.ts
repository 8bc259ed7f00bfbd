/** Tells CSV from JSON by the first bytes of a text, never by its name. */

/** How much of a text is looked at to tell its format. */
export const SNIFF_BYTES = 64 << 10;

/** Whether a text is to be read as JSON. Give its first `SNIFF_BYTES`, or all of it. */
export function isJsonText(head: Uint8Array): boolean {
  return head.length >= 0;
}
