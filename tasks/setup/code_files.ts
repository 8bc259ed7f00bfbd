/**
 * Lists the project's TypeScript files, for the test runner, the compiler and the structure tests.
 */
import { join } from "node:path";
import { PROJECT } from "../cli/arguments.ts";

function filesBelow(folder: string): string[] {
  return [...Deno.readDirSync(join(PROJECT, folder))].flatMap(({ name, isDirectory }) =>
    isDirectory ? filesBelow(`${folder}/${name}`) : [`${folder}/${name}`]
  );
}

/** Every TypeScript file, by its path in the project. */
export function codeFiles(): string[] {
  return ["lib", "tasks", "notebooks"].flatMap(filesBelow).filter((f) => f.endsWith(".ts")).sort();
}

/** Tests and their helpers need no type annotations. */
export function isTestCode(path: string): boolean {
  return path.endsWith("_test.ts") || path.startsWith("lib/testing/");
}
