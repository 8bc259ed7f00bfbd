/** The spelling that `--match loose` compares. Polars has no Unicode normal forms, so it is here. */
import { Buffer, isUtf8 } from "node:buffer";

/** What Windows-1252 shows for the bytes 0x80 to 0x9F. Latin-1 shows control characters. */
const WINDOWS_1252_SIGNS: string = new TextDecoder("windows-1252")
  .decode(Uint8Array.from({ length: 32 }, (_, n) => 0x80 + n));

/** Text is sometimes encoded twice over more than once. */
const MAX_REPAIRS = 3;

const SIGNS = new RegExp(`[${WINDOWS_1252_SIGNS}]`, "g");

/** The first two bytes of a character in UTF-8, each taken for a character. */
const MAYBE_DOUBLE = new RegExp(`[\\xc2-\\xf4][\\x80-\\xbf${WINDOWS_1252_SIGNS}]`);

const FOLDED = new Map<string, string>();

/** Undoes double encoding: `BjÃ¶rk` is the UTF-8 of `Björk`, taken for one character a byte. */
function repair(text: string): string {
  const latin1 = text.replace(
    SIGNS,
    (sign) => String.fromCharCode(0x80 + WINDOWS_1252_SIGNS.indexOf(sign)),
  );
  const bytes = Buffer.from(latin1, "latin1");
  return bytes.toString("latin1") === latin1 && isUtf8(bytes) ? bytes.toString() : text;
}

/** One character without its case, decomposed. Going through capitals joins `ß` and `ss`. */
function foldCharacter(char: string): string {
  return [...char.normalize("NFD").toLowerCase().toUpperCase()]
    .map((part) => part.toLowerCase()).join("").normalize("NFD");
}

export function fold(text: string): string {
  if (/^[ -~]*$/.test(text)) return text.trim().toLowerCase();
  for (let n = 0; n < MAX_REPAIRS && MAYBE_DOUBLE.test(text); n++) text = repair(text);
  const folded = text.replace(
    /[ -~]+|./gsu,
    (part) =>
      part.charCodeAt(0) < 0x7f
        ? part.toLowerCase()
        : FOLDED.getOrInsertComputed(part, foldCharacter),
  );
  return folded.normalize("NFD").trim();
}
