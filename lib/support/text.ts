/** Formats numbers, lists and untrusted text for the messages that users read. */

/** `1234567` as `1,234,567`, in every locale. */
export function formatNumber(value: number | bigint): string {
  return String(value).replace(/^-?\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
}

/** `count(2, "file")` is `2 files`. */
export function count(value: number, noun: string): string {
  return `${formatNumber(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/** Formats a percentage with one decimal, or with two if it is between 0 and 1%. */
export function percent(part: number, whole: number): string {
  return `${(whole ? 100 * part / whole : 0).toFixed(part && part * 100 < whole ? 2 : 1)}%`;
}

/**
 * Escapes control and direction characters, so that text from the input cannot drive a terminal.
 */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** An indented list of the first few items, and how many more there are. */
export function firstFew(items: readonly string[], total = items.length, maxShown = 5): string {
  const shown = items.slice(0, maxShown).map(printable);
  if (total > shown.length) shown.push(`and ${formatNumber(total - shown.length)} more`);
  return shown.map((item) => `  ${item}`).join("\n");
}

export function sum(values: Iterable<number>): number {
  let total = 0;
  for (const value of values) total += value;
  return total;
}

/** Quotes a word, if need be, so that it can be pasted into a shell. */
export function shellWord(word: string): string {
  return /^[\w./:=,@%+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
