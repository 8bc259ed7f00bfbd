/** The project as others get it. */
import { cpSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { capture } from "../../tasks/setup/process.ts";
import { ROOT, tempFolder } from "./fixtures.ts";

const git = (cwd, ...args) =>
  capture("git", ["-c", "user.name=test", "-c", "user.email=test@example.com", ...args], { cwd });

let origin;
/** A repository of the working tree, so that changes need no commit to be tested. */
async function repository() {
  if (origin) return origin;
  origin = tempFolder();
  for (const { name } of Deno.readDirSync(ROOT)) {
    if ([".git", ".tools", "dist", "node_modules"].includes(name)) continue;
    cpSync(join(ROOT, name), join(origin, name), { recursive: true });
  }
  await git(origin, "init");
  await git(origin, "add", ".");
  await git(origin, "commit", "--no-gpg-sign", "-m", "Copy the project");
  return origin;
}

export async function freshClone() {
  const folder = tempFolder();
  await git(folder, "clone", `file://${await repository()}`, ".");
  return folder;
}

export async function unpackedArchive() {
  const [archive, folder] = [join(tempFolder(), "sparkify.tar.gz"), tempFolder()];
  await git(await repository(), "archive", `--output=${archive}`, "HEAD");
  await capture("tar", ["-xzf", archive], { cwd: folder });
  return folder;
}

/** Runs a script as GitHub does, with this Deno on the PATH. */
export function bash(script, cwd, env = {}) {
  const PATH = dirname(Deno.execPath()) + delimiter + Deno.env.get("PATH");
  const args = ["--noprofile", "--norc", "-eo", "pipefail", "-c", script];
  return capture("bash", args, { cwd, env: { PATH, NO_COLOR: "1", ...env } });
}

/** The code blocks of one language in a Markdown file of the project. */
export function codeBlocks(file, language) {
  const blocks = new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\`$`, "gm");
  return [...Deno.readTextFileSync(join(ROOT, file)).matchAll(blocks)].map(([, code]) => code);
}
