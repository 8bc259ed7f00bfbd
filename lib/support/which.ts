/** Finds a program on the PATH, as the shell's `which` does. */
import { delimiter, join } from "node:path";
import { unlessAbsent } from "./missing_files.ts";

/** Returns the path of the first of these programs that is on the PATH. */
export function which(...names: string[]): string | undefined {
  const folders = (Deno.env.get("PATH") ?? "").split(delimiter).filter(Boolean);
  return names.flatMap((name) => folders.map((folder) => join(folder, name)))
    .find((path) => unlessAbsent(() => Deno.statSync(path))?.isFile);
}
