/** The `deno task notebook` command, which opens the notebooks in JupyterLab, or executes them. */
import { join } from "node:path";
import { PROJECT } from "./cli/arguments.ts";
import { type Command, runCommand, STOP_SIGNALS } from "./cli/command.ts";
import { toolPath } from "./setup/install.ts";
import { executeNotebook, installJupyter, notebookNames, NOTEBOOKS } from "./setup/jupyter.ts";
import { capture } from "./setup/process.ts";

/** `deno fmt --check` wants a line break at the end of each cell, which `deno fmt` does not add. */
function withFinalBreaks(text: string): string {
  const notebook: { cells: { source: string[] }[] } = JSON.parse(text);
  for (const { source } of notebook.cells) source.push(`${source.pop()?.trimEnd() ?? ""}\n`);
  return `${JSON.stringify(notebook, null, 1)}\n`;
}

const command: Command = {
  summary: "Opens the notebooks in JupyterLab, which it installs into .tools/ if need be.",
  flags: {
    "port": { value: "N", help: "the port on 127.0.0.1 (default 8888)" },
    "no-browser": { help: "only print the address, with its token" },
    "execute": { help: "run every notebook and save its outputs, instead of opening them" },
  },
  examples: ["", "--execute"],
  async run(args) {
    if (args.on("execute")) {
      await capture(Deno.execPath(), ["fmt", NOTEBOOKS]);
      for (const name of notebookNames()) {
        Deno.writeTextFileSync(join(NOTEBOOKS, name), withFinalBreaks(await executeNotebook(name)));
        console.log(`Executed ${name}`);
      }
      return 0;
    }
    const lab = new Deno.Command(toolPath("jupyter-lab"), {
      env: await installJupyter(),
      args: [
        "--ip=127.0.0.1",
        `--port=${args.number("port") ?? 8888}`,
        // The notebooks link to docs and lib, which Jupyter opens only if they are below its root.
        `--notebook-dir=${PROJECT}`,
        "--FileContentsManager.preferred_dir=notebooks",
        // Nothing that would call out to the internet.
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        ...args.on("no-browser") ? ["--no-browser"] : [],
        ...Deno.uid() === 0 ? ["--allow-root"] : [],
      ],
    }).spawn();
    for (const signal of STOP_SIGNALS) {
      Deno.addSignalListener(signal, () => lab.kill());
    }
    return (await lab.status).code;
  },
};

Deno.exit(await runCommand("deno task notebook", command, Deno.args));
