/** Installs Jupyter with Deno's kernel, and executes the project's notebooks in it. */
import { join } from "node:path";
import { PROJECT } from "../cli/arguments.ts";
import { install, toolPath, TOOLS } from "./install.ts";
import { capture } from "./process.ts";

export const NOTEBOOKS: string = join(PROJECT, "notebooks");

/** Installs Jupyter and the Deno kernel, and returns the environment to run Jupyter in. */
export async function installJupyter(): Promise<Record<string, string>> {
  await install("jupyter");
  // `deno jupyter --install` would write to the home folder, whatever JUPYTER_DATA_DIR says.
  const data = join(TOOLS, "jupyter");
  const kernel = {
    argv: [Deno.execPath(), "jupyter", "--kernel", "--conn", "{connection_file}"],
    display_name: "Deno",
    language: "typescript",
  };
  Deno.mkdirSync(join(data, "kernels/deno"), { recursive: true });
  Deno.writeTextFileSync(join(data, "kernels/deno/kernel.json"), JSON.stringify(kernel));
  return { JUPYTER_PATH: data };
}

export function notebookNames(): string[] {
  return [...Deno.readDirSync(NOTEBOOKS)].map(({ name }) => name).filter((name) =>
    name.endsWith(".ipynb")
  ).sort();
}

/** Runs a notebook from top to bottom, and returns it with its outputs. */
export async function executeNotebook(name: string): Promise<string> {
  const env = { ...await installJupyter(), NO_COLOR: "1" };
  const script = join(PROJECT, "tasks/setup/execute_notebook.py");
  return capture(toolPath("python"), [script, join(NOTEBOOKS, name)], { env });
}
