/**
 * Rewrites the diagram and the column lists in `docs/tables.md` from the tables' declarations in
 * `lib/tables`. Run it with `deno task docs` after changing a column. A test fails until you do.
 */
import { join } from "node:path";
import { tableList } from "../../lib/tables/all_tables.ts";
import { columnsOf, type Table } from "../../lib/tables/schema.ts";

const PAGE = join(import.meta.dirname!, "../../docs/tables.md");
const START =
  "<!-- Generated from lib/tables by `deno task docs`. Edit the declarations there. -->";
const END = "<!-- End of the generated part. -->";

const TABLES: Table[] = tableList({});

/**
 * Mermaid's notation for the foreign keys that are not optional and many-to-one: every play has a
 * time, and is exactly one event.
 */
const RELATIONSHIPS: Record<string, string> = { start_time: "||--o{", songplay_id: "|o--||" };

function referencedTables(table: Table): Table[] {
  return TABLES.filter(({ name }) => table.references.includes(name));
}

function diagram(): string {
  const edges = TABLES.flatMap((table) =>
    referencedTables(table).map(({ name, key }) => {
      const edge = RELATIONSHIPS[key] ?? "|o--o{";
      return `  ${name} ${edge} ${table.name} : ${key}`;
    })
  );
  return ["```mermaid", "erDiagram", ...edges, "```"].join("\n");
}

/** Pads the cells as `deno fmt` does, so that formatting leaves the page as it was written. */
function markdownTable(header: string[], rows: string[][]): string {
  const widths = header.map((_, n) => Math.max(...[header, ...rows].map((row) => row[n].length)));
  const rule = widths.map((width) => "-".repeat(width));
  return [header, rule, ...rows]
    .map((row) => `| ${row.map((cell, n) => cell.padEnd(widths[n])).join(" | ")} |`)
    .join("\n");
}

function section(table: Table): string {
  const code = (name: string): string => `\`${name}\``;
  const facts = [`One row per ${table.grain}. The key is ${code(table.key)}.`];
  if (table.partitionBy.length) {
    facts.push(`It is partitioned by ${table.partitionBy.map(code).join(" and ")}.`);
  }
  const rows = columnsOf(table).map((
    column,
  ) => [code(column), table.columns[column], table.descriptions?.[column] ?? ""]);
  const list = markdownTable(["column", "type", "description"], rows);
  return [`### ${code(table.name)}`, ...facts, list].join("\n\n");
}

/** Returns the page with the part between its two markers generated afresh. */
export function withGeneratedPart(page: string): string {
  const start = page.indexOf(START);
  const end = page.indexOf(END);
  if (start < 0 || end < start) throw new Error(`${PAGE} needs the lines ${START} and ${END}`);
  const part = [START, diagram(), "## Columns", ...TABLES.map(section)].join("\n\n");
  return `${page.slice(0, start)}${part}\n\n${page.slice(end)}`;
}

if (import.meta.main) Deno.writeTextFileSync(PAGE, withGeneratedPart(Deno.readTextFileSync(PAGE)));
