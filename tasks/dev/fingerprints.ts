/**
 * Writes `lib/tables/fingerprints.json`. For each table it holds a hash of the code in `lib/tables`
 * that decides its rows, which a test keeps current, and the fingerprint that lakes record. A table
 * whose code has changed gets a new fingerprint, so that every lake rebuilds it. `--same-rows` keeps
 * the fingerprints, for a change that alters no table.
 */
import { hash } from "node:crypto";
import { tableList } from "../../lib/tables/all_tables.ts";
import type { Table } from "../../lib/tables/schema.ts";

const FOLDER = new URL("../../lib/tables/", import.meta.url);
const FILE = new URL("fingerprints.json", FOLDER);

type Fingerprints = Record<string, { code: string; fingerprint: string }>;
type Reader = (file: string) => string;

function readSource(file: string): string {
  return Deno.readTextFileSync(new URL(file, FOLDER));
}

/** A table's own file, and those of the steps that make the input of its transform. */
function entryFiles({ name, from }: Table): string[] {
  if (from === "catalog") return [`${name}.ts`, "songs.ts", "repair_text.ts"];
  const catalog = tableList({}).filter((table) => table.from === "catalog").flatMap(entryFiles);
  return [`${name}.ts`, "distinct_events.ts", "match.ts", ...catalog];
}

/** Leaves out indentation, blank lines, and comments that have their lines to themselves. */
function codeLines(source: string): string[] {
  return source.replace(/^\s*\/\*[^]*?\*\//gm, "").split("\n").map((line) => line.trim())
    .filter((line) => line && !line.startsWith("//"));
}

function codeHash(table: Table, read: Reader): string {
  const files = new Set(entryFiles(table));
  for (const file of files) {
    for (const [, imported] of read(file).matchAll(/\bfrom "\.\/([^"]+)"/g)) files.add(imported);
  }
  const code = [...files].sort().flatMap((file) => codeLines(read(file)));
  return hash("sha256", code.join("\n")).slice(0, 16);
}

/** Returns what the file should hold, given what it holds now. */
export function updatedFingerprints(
  before: Fingerprints,
  sameRows = false,
  read: Reader = readSource,
): Fingerprints {
  return Object.fromEntries(
    tableList({}).map((table) => {
      const code = codeHash(table, read);
      const was = before[table.name];
      const isSame = was && (sameRows || was.code === code);
      return [table.name, { code, fingerprint: isSame ? was.fingerprint : code }];
    }),
  );
}

if (import.meta.main) {
  const before = JSON.parse(Deno.readTextFileSync(FILE));
  const after = updatedFingerprints(before, Deno.args.includes("--same-rows"));
  Deno.writeTextFileSync(FILE, `${JSON.stringify(after, null, 2)}\n`);
}
