/**
 * Finds the strings, quoted names and comments in SQL text, by DuckDB's rules, so that the code
 * between them can be edited. Whether a statement may run is decided by DuckDB's parser, not here.
 */

const LETTER = String.raw`(?:[a-z_]|[^\0-\x7f\s§])`;
const ESCAPED_TEXT = String.raw`'(?:[^'\\]|\\.|'')*'`;

const TOKEN = new RegExp(
  [
    // An escape string continues in a string that follows it on another line.
    String.raw`e${ESCAPED_TEXT}(?:[ \t]*[\r\n]\s*${ESCAPED_TEXT})*`,
    // A word is matched whole, because an `e` or a `$` inside it starts no string.
    String.raw`(?<word>${LETTER}(?:${LETTER}|[\d$])*)`,
    "'(?:[^']|'')*'",
    '"(?:[^"]|"")*"',
    "`[^`]*`", // a name in Polars' dialect
    String.raw`(?<tag>\$(?:${LETTER}(?:${LETTER}|\d)*)?\$)`,
    String.raw`--[^\r\n]*`,
    String.raw`/\*.*?\*/`,
    "§", // or it could be taken for a mask
  ].join("|"),
  "gis",
);

/** Returns the end of the comment at `start`, or undefined if one that is nested in it stays open. */
function endOfNestedComment(sql: string, start: number): number | undefined {
  let depth = 0;
  for (const { 0: mark, index } of sql.slice(start).matchAll(/\/\*|\*\//g)) {
    depth += mark === "/*" ? 1 : -1;
    if (!depth) return start + index + mark.length;
  }
}

/** Replaces each string, quoted name and comment with what `replace` returns for it. */
function replaceParts(sql: string, replace: (part: string) => string): string {
  const token = new RegExp(TOKEN);
  let result = "";
  let done = 0;
  for (let found; (found = token.exec(sql));) {
    const { word, tag } = found.groups!;
    if (word) continue;
    if (tag) {
      const closing = sql.indexOf(tag, token.lastIndex);
      if (closing < 0) continue;
      token.lastIndex = closing + tag.length;
    } else if (found[0].startsWith("/*")) {
      // A comment that only mentions a path such as `logs/*.json` ends at its first closing mark.
      token.lastIndex = endOfNestedComment(sql, found.index) ?? token.lastIndex;
    }
    result += sql.slice(done, found.index) + replace(sql.slice(found.index, token.lastIndex));
    done = token.lastIndex;
  }
  return result + sql.slice(done);
}

/**
 * Applies `edit` to a statement in which each string, quoted name and comment is masked as `§N§`.
 * `parts[N]` is the masked text, which is put back afterwards.
 */
export function editCode(sql: string, edit: (code: string, parts: string[]) => string): string {
  const parts: string[] = [];
  const code = replaceParts(sql, (part) => `§${parts.push(part) - 1}§`);
  return edit(code, parts).replace(/§(\d+)§/g, (mark, n) => parts[n] ?? mark);
}

/** Replaces text with spaces, so that an error's line and column stay right. */
export function blank(text: string): string {
  return text.replace(/[^\n]/g, " ");
}

function isComment(part: string): boolean {
  return /^(--|\/\*)/.test(part);
}

export function blankComments(sql: string): string {
  return replaceParts(sql, (part) => isComment(part) ? blank(part) : part);
}

/** Blanks the strings and quoted names, and leaves the code and the comments. */
export function blankQuoted(sql: string): string {
  return replaceParts(sql, (part) => isComment(part) ? part : blank(part));
}
