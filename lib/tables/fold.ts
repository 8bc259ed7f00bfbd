/**
 * Folds a title or an artist's name to the spelling that `--match loose` compares: without outer
 * spaces or letter case, in one Unicode normal form, and with double-encoded UTF-8 repaired. This is
 * done in JavaScript because nodejs-polars has no Unicode normalization.
 */
import { decodings } from "./double_encoding.ts";

const FOLDED_CHARACTERS = new Map<string, string>();

/** Decomposes a character and drops its case. Going through capitals makes `ß` equal to `ss`. */
function foldCharacter(char: string): string {
  return [...char.normalize("NFD").toLowerCase().toUpperCase()]
    .map((part) => part.toLowerCase()).join("").normalize("NFD");
}

/** Returns the folded spelling. Printable ASCII, which is most text, takes a shorter path. */
export function fold(text: string): string {
  if (/^[ -~]*$/.test(text)) return text.trim().toLowerCase();
  // Both sides of a comparison are folded, so decoding text that was correct does no harm.
  const folded = decodings(text).at(-1)!.replace(
    /[ -~]+|./gsu,
    (part) =>
      part.charCodeAt(0) < 0x7f
        ? part.toLowerCase()
        : FOLDED_CHARACTERS.getOrInsertComputed(part, foldCharacter),
  );
  return folded.normalize("NFD").trim();
}
