/** Breaks text into lines that fit a width. */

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
