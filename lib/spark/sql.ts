/** Puts values into Spark SQL. */

function unicodeEscape(char: string): string {
  return `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/**
 * A string literal. Before Spark parses a script, `spark-sql` cuts it at semicolons and fills in
 * `${...}`, so all but plain characters are spelled as escapes.
 */
export function text(value: string): string {
  return `'${value.replace(/[^\w ./:=,@%+*()-]/g, unicodeEscape)}'`;
}

/** One of our own regular expressions, as a literal that needs no second layer of escapes. */
export function pattern(source: string): string {
  return `r'${source}'`;
}

/** A condition: all of `value` matches. Java's `$` would let a final line break through. */
export function is(value: string, source: string): string {
  return `${value} RLIKE ${pattern(`\\A(?:${source})\\z`)}`;
}

/** Evaluates `value` once and calls it `name` in `body`, as SQL has no `let`. */
export function withValue(name: string, value: string, body: string): string {
  return `transform(array(${value}), ${name} -> ${body})[0]`;
}

/** The design sorts nulls last, and Spark by default first. */
export function ascending(columns: string[]): string {
  return columns.map((column) => `${column} NULLS LAST`).join(", ");
}

export function view(name: string, query: string): string {
  return `CREATE OR REPLACE TEMPORARY VIEW ${name} AS\n${query.trim()}`;
}

/** A view that is computed once. Spark then knows its size, and broadcasts it if it is small. */
export function cached(name: string, query: string): string {
  return `CACHE TABLE ${name} AS\n${query.trim()}`;
}

/** Puts a comment above a statement. It holds no quote or semicolon, which confuse `spark-sql`. */
export function noted(comment: string, statement: string): string {
  return `-- ${comment}\n${statement}`;
}

/** A path or an `s3://` URL as Hadoop spells it. */
export function hadoopPath(location: string): string {
  return location.startsWith("s3://")
    ? location.replace("s3", "s3a")
    : `file://${location.replace(/^(?=[A-Za-z]:)/, "/")}`;
}

/** One of Hadoop's paths, spelled as a `Store` spells it. */
export function locationOf(path: string): string {
  return `regexp_replace(regexp_replace(${path}, '^file:/+', '/'), '^s3a:', 's3:')`;
}

/** The location of the file that a row came from. */
export const FILE_LOCATION: string = locationOf(
  "url_decode(replace(input_file_name(), '+', '%2B'))",
);

/** Columns with their types, as a table or a view declares them. */
export function definitions(columns: Record<string, string>): string {
  return Object.entries(columns).map((column) => column.join(" ")).join(", ");
}

export interface Files {
  format: "text" | "parquet" | "json" | "binaryFile";
  location: string;
  /** Column definitions. Without them Spark would open files to find out. */
  columns?: string;
  options?: Record<string, string>;
}

/** A view of files. Brackets and stars in their location are no pattern. */
export function filesView(name: string, { format, location, columns, options }: Files): string {
  const all = { path: hadoopPath(location), __globPaths__: "false", ...options };
  const list = Object.entries(all).map(([key, value]) => `${text(key)} ${text(value)}`);
  return `CREATE OR REPLACE TEMPORARY VIEW ${name}${columns ? ` (${columns})` : ""}\n` +
    `USING ${format} OPTIONS (${list.join(", ")})`;
}

/** Replaces a folder with a query's rows. */
export function writeFolder(location: string, format: "parquet" | "json", query: string): string {
  return `INSERT OVERWRITE DIRECTORY ${
    text(hadoopPath(location))
  } USING ${format}\n${query.trim()}`;
}

/** Like {@linkcode cached}, but in files. Spark plans slowly over caches of caches of caches. */
export function stored(name: string, query: string, folder: string): string[] {
  const location = `${folder}/work/${name}`;
  return [
    writeFolder(location, "parquet", query),
    filesView(name, { format: "parquet", location }),
  ];
}
