/** Finds the terminal's width, and breaks text into lines that fit a width. */

const USUAL_WIDTH = 80;
const MIN_WIDTH = 20;

/**
 * Returns the width that standard output must fit: `COLUMNS`, or else the terminal's own. A pipe or
 * a file has no limit, even with `COLUMNS`, because a program may be reading its lines.
 */
export function outputWidth(): number {
  if (!Deno.stdout.isTerminal()) return Infinity;
  const given = Number(Deno.env.get("COLUMNS"));
  // A terminal that was never given a size, as in some containers, reports 0.
  const width = Number.isInteger(given) && given > 0 ? given : Deno.consoleSize().columns;
  return Math.max(MIN_WIDTH, width || USUAL_WIDTH);
}

/** Fills lines with words. A word that is too long, such as a path, stays whole on its own line. */
export function wrap(words: string[], width: number): string[] {
  const lines: string[] = [];
  for (const word of words) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && longer.length <= width) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

/** Puts text after a label, and indents its further lines to where it began. */
export function hanging(label: string, text: string, width: number): string {
  const lines = wrap(text.split(" "), width - label.length);
  return label + lines.join(`\n${" ".repeat(label.length)}`);
}

/**
 * Like `hanging`, for one of several entries that are lists or sums. It breaks between their terms
 * where it can, and indents further lines more, so that they are not taken for the next entry.
 */
export function hangingList(label: string, text: string, width: number): string {
  if (label.length + text.length <= width) return label + text;
  const indent = " ".repeat(label.length + 2);
  const room = width - indent.length;
  const terms = text.split(/(?<=[,;.]) | (?=\+ )/)
    .flatMap((term) => term.length > room ? term.split(" ") : term);
  return label + wrap(terms, room).join(`\n${indent}`);
}
