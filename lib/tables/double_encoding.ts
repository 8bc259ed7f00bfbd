/**
 * Recognizes and undoes double encoding. Text is double-encoded if its UTF-8 was read as Latin-1 or
 * Windows-1252, one character for each byte, and then saved as UTF-8 again: `Björk` becomes `BjÃ¶rk`.
 * `--repair-text`, `--match loose` and the report all rely on this module.
 */
import { Buffer, isUtf8 } from "node:buffer";

/** What Windows-1252 shows for the bytes 0x80 to 0x9F. Latin-1 shows control characters. */
const WINDOWS_1252_SIGNS: string = new TextDecoder("windows-1252")
  .decode(Uint8Array.from({ length: 32 }, (_, n) => 0x80 + n));

const SIGNS = new RegExp(`[${WINDOWS_1252_SIGNS}]`, "g");

/**
 * A pattern, for JavaScript and for Polars, that all double-encoded text matches: the first two bytes
 * of a UTF-8 character, each read as a character of its own.
 */
export const MAYBE_DOUBLE_ENCODED = `[\\xc2-\\xf4][\\x80-\\xbf${WINDOWS_1252_SIGNS}]`;

const SUSPECT = new RegExp(MAYBE_DOUBLE_ENCODED);

/** The same mistake may have been made several times. The stored song hashes depend on this limit. */
const MAX_LAYERS = 3;

/**
 * Pieces of correct text that happen to be valid UTF-8 when they are taken for bytes. Most
 * double-encoded Latin letters begin with `Ã`, `Ä` or `Å`, so those get the least benefit of the doubt.
 */
const LOOKS_CORRECT = new RegExp(
  [
    // The end of a word in capitals, as in `IRMÃ…`.
    /(?<=[A-Z])[ÃÄÅ](?:’S|[…’”»™®])(?![A-Za-z])/,
    // Any other lone letter before an everyday sign, as in `CAFÉ…`, `Fuß…` and `ÚŽAS`. A capital
    // cannot follow a small letter, and `á»` is how most Vietnamese letters begin.
    /(?<!\P{ASCII})(?:(?<![a-z])[Æ-Þ]|(?!á»)[ß-ô])[\xa0…’”“»›™®–—·•°¼½¾²³ŠŽšž]+/u,
  ].map(({ source }) => source).join("|"),
  "gu",
);

/** Undoes one layer. Returns undefined unless the whole text, taken for bytes, is valid UTF-8. */
function decodeOnce(text: string): string | undefined {
  if (!SUSPECT.test(text)) return undefined;
  const latin1 = text.replace(
    SIGNS,
    (sign) => String.fromCharCode(0x80 + WINDOWS_1252_SIGNS.indexOf(sign)),
  );
  const bytes = Buffer.from(latin1, "latin1");
  return bytes.toString("latin1") === latin1 && isUtf8(bytes) ? bytes.toString() : undefined;
}

/** Returns the text, and then what it becomes as each layer of double encoding is undone. */
export function decodings(text: string): string[] {
  const all = [text];
  while (all.length <= MAX_LAYERS) {
    const decoded = decodeOnce(all.at(-1)!);
    if (decoded === undefined) break;
    all.push(decoded);
  }
  return all;
}

/**
 * Returns what double-encoded text was meant to be, or undefined if the text may be correct. The
 * result needs no further repair, and `fold` gives the same for it as for the text. So a repaired
 * title keeps its song hash.
 */
export function repairedText(text: string): string | undefined {
  const all = decodings(text);
  if (all.length > MAX_LAYERS && decodeOnce(all[MAX_LAYERS])) return undefined;
  const lastGarbled = all.slice(0, -1)
    .findLastIndex((layer) => SUSPECT.test(layer.replace(LOOKS_CORRECT, " ")));
  return lastGarbled < 0 ? undefined : all[lastGarbled + 1];
}
