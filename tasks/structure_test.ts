// Rules for the shape of the code.
import { deepStrictEqual } from "node:assert/strict";
import { dirname, join } from "node:path/posix";
import { ROOT } from "../lib/testing/fixtures.ts";
import { codeFiles, isTestCode } from "./tools/sources.ts";

/** Each folder may import from those before it. */
const ORDER = [
  ...["base", "storage", "extract", "generate", "tables", "lake", "spark", "analysis", "pipeline"]
    .map((name) => `lib/${name}/`),
  "lib/mod.ts",
  "notebooks/",
  "tasks/",
];

const read = (path) => Deno.readTextFileSync(join(ROOT, path));
const SOURCE = new Map(codeFiles().filter((f) => !isTestCode(f)).map((f) => [f, read(f)]));
const importsOf = (file) =>
  [...SOURCE.get(file).matchAll(/(?:from |import\()"(\.[^"]+\.ts)"/g)]
    .map(([, path]) => join(dirname(file), path));

Deno.test("folders import in one direction, and source imports no test code", () => {
  const rank = (file) => ORDER.findIndex((folder) => file.startsWith(folder));
  const wrong = [...SOURCE.keys()].flatMap((file) =>
    importsOf(file).filter((other) => rank(other) > rank(file) || !SOURCE.has(other))
      .map((other) => `${file} imports ${other}`)
  );
  deepStrictEqual([...[...SOURCE.keys()].filter((file) => rank(file) < 0), ...wrong], []);
});

Deno.test("the transforms do no I/O", () => {
  const impure = [...SOURCE].filter(([file, code]) =>
    file.startsWith("lib/tables/") && /Deno\.|"\.\.\/|"node:fs/.test(code)
  );
  deepStrictEqual(impure.map(([file]) => file), []);
});

Deno.test("every exported value is used by another file", () => {
  const notebooks = [...Deno.readDirSync(join(ROOT, "notebooks"))].filter(({ isFile }) => isFile);
  const all = [...codeFiles(), ...notebooks.map(({ name }) => `notebooks/${name}`)];
  const words = all.map((file) => [file, new Set(read(file).match(/\w+/g))]);
  const unused = [...SOURCE].flatMap(([file, code]) =>
    [...code.matchAll(/^export (?:async )?(?:function\*?|const|class) (\w+)/gm)]
      .filter(([, name]) => !words.some(([other, used]) => other !== file && used.has(name)))
      .map(([, name]) => `${file}: ${name}`)
  );
  deepStrictEqual(unused, []);
});

Deno.test("lib/mod.ts exports exactly what has been promised", async () => {
  const promised = "LockedError SparkifyError UsageError artists distinctPlays etl openLake " +
    "query readCatalog readPlays songplays songs time users verify";
  deepStrictEqual(Object.keys(await import("../lib/mod.ts")).sort(), promised.split(" "));
});
