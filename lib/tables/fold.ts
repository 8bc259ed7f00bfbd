/**
 * Folds a title or an artist's name to the spelling that `--match loose` compares: without outer
 * spaces or letter case, in one Unicode normal form, and with double-encoded UTF-8 repaired. This is
 * done in JavaScript because nodejs-polars has no Unicode normalization.
 */
import { Buffer, isUtf8 } from "node:buffer";

/** What Windows-1252 shows for the bytes 0x80 to 0x9F. Latin-1 shows control characters. */
const WINDOWS_1252_SIGNS: string = new TextDecoder("windows-1252")
  .decode(Uint8Array.from({ length: 32 }, (_, n) => 0x80 + n));

/** The same mistake may have been made several times, and each repair undoes one. */
const MAX_REPAIRS = 3;

const SIGNS = new RegExp(`[${WINDOWS_1252_SIGNS}]`, "g");

/** Matches the first two bytes of a UTF-8 character, if each was read as a character of its own. */
const MAYBE_DOUBLE_ENCODED = new RegExp(`[\\xc2-\\xf4][\\x80-\\xbf${WINDOWS_1252_SIGNS}]`);

const FOLDED_CHARACTERS = new Map<string, string>();

/** Undoes double encoding: `BjÃ¶rk` is the UTF-8 of `Björk`, read as one character per byte. */
function repair(text: string): string {
  const latin1 = text.replace(
    SIGNS,
    (sign) => String.fromCharCode(0x80 + WINDOWS_1252_SIGNS.indexOf(sign)),
  );
  const bytes = Buffer.from(latin1, "latin1");
  return bytes.toString("latin1") === latin1 && isUtf8(bytes) ? bytes.toString() : text;
}

/** Decomposes a character and drops its case. Going through capitals makes `ß` equal to `ss`. */
function foldCharacter(char: string): string {
  return [...char.normalize("NFD").toLowerCase().toUpperCase()]
    .map((part) => part.toLowerCase()).join("").normalize("NFD");
}

/** Returns the folded spelling. Printable ASCII, which is most text, takes a shorter path. */
export function fold(text: string): string {
  if (/^[ -~]*$/.test(text)) return text.trim().toLowerCase();
  for (let n = 0; n < MAX_REPAIRS && MAYBE_DOUBLE_ENCODED.test(text); n++) text = repair(text);
  const folded = text.replace(
    /[ -~]+|./gsu,
    (part) =>
      part.charCodeAt(0) < 0x7f
        ? part.toLowerCase()
        : FOLDED_CHARACTERS.getOrInsertComputed(part, foldCharacter),
  );
  return folded.normalize("NFD").trim();
}
