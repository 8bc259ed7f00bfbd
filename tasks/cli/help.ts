/** Formats a command's help, with its options under headings, so that it fits any terminal. */
import type { Flag, Usage } from "./flags.ts";
import { hanging, wrap } from "./wrap.ts";

const HELP_WIDTH = 80;

/** The heading of the options that have no group. They come first. */
const UNGROUPED = "Options";

/** Lists names with their descriptions, which begin in one column and wrap there. */
export function definitions(
  rows: [name: string, description: string][],
  nameWidth: number = Math.max(...rows.map(([name]) => name.length)),
): string[] {
  return rows.map(([name, text]) => hanging(`  ${name.padEnd(nameWidth)}  `, text, HELP_WIDTH));
}

export function paragraph(text: string): string {
  return hanging("", text, HELP_WIDTH);
}

/** Continues a long command line as a shell does, keeping each option with its value. */
function exampleLines(example: string): string {
  const parts = example.match(/(--\S+ (?![-"]))?("[^"]*"|\S+)/g)!;
  const [indent, continuation] = ["    ", " \\"];
  const lines = wrap(parts, HELP_WIDTH - indent.length - continuation.length);
  return `  ${lines.join(`${continuation}\n${indent}`)}`;
}

export function helpText(command: string, { summary, operands, flags, examples }: Usage): string {
  const options = Object.entries<Flag>({ ...flags, help: { help: "show this help" } })
    .map(([name, { value, help, group = UNGROUPED }]) => (
      { name: value ? `--${name} ${value}` : `--${name}`, help, group }
    ));
  const nameWidth = Math.max(...options.map(({ name }) => name.length));
  const headings = new Set([UNGROUPED, ...options.map(({ group }) => group)]);
  return [
    paragraph(summary),
    `\nUsage: ${command} [options]${operands ? ` ${operands}` : ""}`,
    ...[...headings].flatMap((heading) => [
      `\n${heading}:`,
      ...definitions(
        options.filter(({ group }) => group === heading).map(({ name, help }) => [name, help]),
        nameWidth,
      ),
    ]),
    "\nExamples:",
    ...examples.map((example) => exampleLines(`${command} ${example}`)),
  ].join("\n");
}
