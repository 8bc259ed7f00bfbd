/**
 * The `deno task compile` command, which builds one executable that holds every `sparkify` command.
 */
import { basename, dirname, join } from "node:path";
import project from "../deno.json" with { type: "json" };
import { choose } from "../lib/support/choice.ts";
import { PROJECT } from "./cli/arguments.ts";
import { type Command, runCommand } from "./cli/command.ts";
import { codeFiles, isTestCode } from "./setup/code_files.ts";
import { capture } from "./setup/process.ts";
import { smokeTest } from "./setup/smoke.ts";

/** The platforms that Deno, Polars and DuckDB are all built for. */
const TARGETS = [
  "x86_64-unknown-linux-gnu",
  "aarch64-unknown-linux-gnu",
  "x86_64-apple-darwin",
  "aarch64-apple-darwin",
  "x86_64-pc-windows-msvc",
];
const MAIN = "tasks/main.ts";

/** Deno's Linux runtime needs glibc, so the addons for musl would be 180 MB of dead weight. */
async function muslAddons(): Promise<string[]> {
  const info = await capture(Deno.execPath(), ["info", "--json", MAIN], { cwd: PROJECT });
  const packages: { name: string; version: string; localPath: string }[] = Object.values(
    JSON.parse(info).npmPackages,
  );
  return packages.filter(({ name }) => ["nodejs-polars", "@duckdb/node-bindings"].includes(name))
    .flatMap(({ localPath, version }) =>
      ["x64", "arm64"].map((cpu) => join(`${dirname(localPath)}-linux-${cpu}-musl`, version))
    );
}

/**
 * Files that must be named, as no import leads to the entry points of workers and of Spark's
 * executors, or to the lock file.
 */
const INCLUDED = [
  ...codeFiles().filter((file) => file.startsWith("lib/") && !isTestCode(file)),
  "deno.lock",
];

/** Tests a copy in a folder of its own, as the binary unpacks its files beside itself. */
async function smokeTestAlone(binary: string): Promise<void> {
  const folder = Deno.makeTempDirSync();
  try {
    Deno.copyFileSync(binary, join(folder, basename(binary)));
    await smokeTest([join(folder, basename(binary))]);
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

const command: Command = {
  summary: "Makes one executable that holds every command and needs no Deno.",
  flags: {
    target: { value: "TRIPLE", help: `one of ${TARGETS.join(", ")} (default: this machine)` },
    output: { value: "FILE", help: "the executable (default dist/sparkify)" },
    smoke: { help: "then try each command of the executable, in an empty folder" },
  },
  examples: ["", "--smoke", "--target aarch64-apple-darwin --output dist/sparkify-mac"],
  async run(args) {
    const target = choose("target", TARGETS, args.text("target") ?? Deno.build.target);
    let output = args.location("output") ?? join(PROJECT, "dist/sparkify");
    if (target.includes("windows")) output = output.replace(/(\.exe)?$/, ".exe");
    const { code } = await new Deno.Command(Deno.execPath(), {
      args: [
        "compile",
        ...project.tasks.etl.command.match(/--\S+/g)!, // `etl` needs all that any command does
        "--frozen",
        "--exclude-unused-npm",
        // Otherwise each start copies each addon out alone, and DuckDB's cannot find its library.
        "--self-extracting",
        ...INCLUDED.map((file) => `--include=${file}`),
        ...(await muslAddons()).map((path) => `--exclude=${path}`),
        ...[`--target=${target}`, `--output=${output}`, MAIN],
      ],
      cwd: PROJECT,
    }).spawn().status;
    if (code) return 1;
    if (args.on("smoke")) await smokeTestAlone(output);
    console.log(`Wrote %s${args.on("smoke") ? ", which passed the smoke test" : ""}`, output);
  },
};

Deno.exit(await runCommand("deno task compile", command, Deno.args));
