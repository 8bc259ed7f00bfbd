/**
 * The `deno task install` command, which writes a `sparkify` script that runs this folder's code
 * with this folder's `deno.json` and `deno.lock`.
 *
 * `deno install --global` cannot do that. Whatever `--lock` says, its script uses a copy of the
 * configuration, with a new lock file that has the newest versions of the indirect dependencies.
 */
import { homedir } from "node:os";
import { basename, delimiter, join, resolve } from "node:path";
import project from "../deno.json" with { type: "json" };
import { diskError } from "../lib/support/storage/disk.ts";
import { PROJECT } from "./cli/arguments.ts";
import { type Command, runCommand } from "./cli/command.ts";

const ARGUMENTS = [
  "run",
  ...project.tasks.etl.command.match(/--\S+/g)!, // `etl` needs all that any command does
  `--config=${join(PROJECT, "deno.json")}`,
  join(PROJECT, "tasks/main.ts"),
];

/** The scripts by name. Windows gets both, as Git's shell does not find a batch file. */
function scripts(): Record<string, string> {
  const forShell = ARGUMENTS.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(" ");
  const forBatch = ARGUMENTS.map((word) => `"${word.replaceAll("%", "%%")}"`).join(" ");
  return {
    sparkify: `#!/bin/sh\nexec deno ${forShell} "$@"\n`,
    ...Deno.build.os === "windows" && { "sparkify.cmd": `@deno ${forBatch} %*\r\n` },
  };
}

/** The folder where Deno puts the commands that it installs. */
function binFolder(): string {
  const root = resolve(Deno.env.get("DENO_INSTALL_ROOT") || join(homedir(), ".deno"));
  return basename(root) === "bin" ? root : join(root, "bin");
}

const command: Command = {
  summary: "Installs the sparkify command, with the versions of its packages that deno.lock has.",
  flags: {},
  examples: [""],
  async run() {
    const args = ["install", "--frozen", "--quiet"];
    const download = new Deno.Command(Deno.execPath(), { args, cwd: PROJECT });
    if (!(await download.spawn().status).success) return 1;
    const folder = binFolder();
    try {
      Deno.mkdirSync(folder, { recursive: true });
      for (const [name, text] of Object.entries(scripts())) {
        Deno.writeTextFileSync(join(folder, name), text, { mode: 0o755 });
      }
    } catch (error) {
      throw diskError("install into", folder, error);
    }
    console.log("Installed %s", join(folder, "sparkify"));
    if (!Deno.env.get("PATH")?.split(delimiter).includes(folder)) {
      console.log("Add %s to your PATH.", folder);
    }
  },
};

Deno.exit(await runCommand("deno task install", command, Deno.args));
