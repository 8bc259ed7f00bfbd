/** The `sparkify` command. Each subcommand loads only what it uses. */
import { suggestion } from "../lib/support/suggestion.ts";
import { type Command, runCommand, VERSION, warn } from "./cli/command.ts";
import { definitions, paragraph } from "./cli/help.ts";

const COMMANDS: Record<string, () => Promise<{ command: Command }>> = {
  etl: () => import("./etl.ts"),
  status: () => import("./status.ts"),
  rollback: () => import("./rollback.ts"),
  erase: () => import("./erase.ts"),
  verify: () => import("./verify.ts"),
  query: () => import("./query.ts"),
  report: () => import("./report.ts"),
  ddl: () => import("./ddl.ts"),
  generate: () => import("./generate.ts"),
};

async function overview(): Promise<string> {
  const commands = await Promise.all(
    Object.entries(COMMANDS).map(async (
      [name, load],
    ): Promise<[string, string]> => [name, (await load()).command.summary]),
  );
  return [
    paragraph(
      "Turns a music service's JSON logs and song catalog into a star schema of Parquet files.",
    ),
    "\nUsage: sparkify COMMAND [options]\n\nCommands:",
    ...definitions(commands),
    "\nExamples:",
    "  sparkify etl --input s3://raw --output s3://analytics/lake",
    "  sparkify query --lake s3://analytics/lake top-songs",
    "  sparkify etl --help",
  ].join("\n");
}

async function main([name, ...args]: string[]): Promise<number> {
  if (Object.hasOwn(COMMANDS, name)) {
    return await runCommand(`sparkify ${name}`, (await COMMANDS[name]()).command, args);
  }
  if (name === "--version") console.log(VERSION);
  else if (["--help", "-h", "help"].includes(name)) console.log(await overview());
  else {
    const hint = name && suggestion(name, Object.keys(COMMANDS));
    warn(name ? `There is no command "${name}".${hint}\nSee sparkify --help.` : await overview());
    return 2;
  }
  return 0;
}

if (import.meta.main) Deno.exit(await main(Deno.args));
