// Rules for the shape of the code.
import { deepStrictEqual } from "node:assert/strict";
import { globSync } from "node:fs";
import { basename, dirname, join } from "node:path/posix";
import { ROOT } from "../../lib/testing/fixtures.ts";
import { codeFiles, isTestCode } from "../setup/code_files.ts";

/** Each folder may import from those before it. */
const ORDER = [
  ..."support mapping tables lake ingest transform publish alerts analysis models run commands"
    .split(" ")
    .map((name) => `lib/${name}/`),
  "lib/mod.ts",
  "notebooks/",
  "tasks/",
  "tasks/dev/",
];

const read = (path) => Deno.readTextFileSync(join(ROOT, path));
const SOURCE = new Map(codeFiles().filter((f) => !isTestCode(f)).map((f) => [f, read(f)]));

/** Those of types, for effects and at run time too. */
const importsOf = (file, source = SOURCE) =>
  [...source.get(file).matchAll(/\b(?:from|import)\s*(?:\(\s*)?"(\.[^"]+\.ts)"/g)]
    .map(([, path]) => join(dirname(file), path));

/** A circle for each import that closes one. */
function circles(source) {
  const [found, done] = [[], new Set()];
  function visit(file, path) {
    if (path.includes(file)) {
      return found.push([...path.slice(path.indexOf(file)), file].join(" > "));
    }
    if (done.has(file) || !source.has(file)) return;
    for (const other of new Set(importsOf(file, source))) visit(other, [...path, file]);
    done.add(file);
  }
  for (const file of source.keys()) visit(file, []);
  return found;
}

/**
 * Files with one name, folders with one name, and neighbours that differ only in an ending. What is
 * directly in `tasks` is named by `deno task`, and may share the name of what it runs.
 */
function namesakes(files) {
  const parents = (path) => dirname(path) === "." ? [] : [dirname(path), ...parents(dirname(path))];
  const folders = [...new Set(files.flatMap(parents))].filter((folder) => folder !== "tasks");
  const stem = (path) => path.replace(/(e|e?s|ers?|ing)?(\.ts)?$/, "$2");
  const groups = [
    Map.groupBy(files.filter((file) => dirname(file) !== "tasks"), (file) => basename(file)),
    Map.groupBy(folders, (folder) => basename(folder)),
    Map.groupBy([...files, ...folders], stem),
  ];
  return groups.flatMap((group) => [...group.values()]).filter(({ length }) => length > 1)
    .map((paths) => paths.join(" and "));
}

Deno.test("folders import in one direction, and source imports no test code", () => {
  const rank = (file) => ORDER.findLastIndex((folder) => file.startsWith(folder));
  const wrong = [...SOURCE.keys()].flatMap((file) =>
    importsOf(file).filter((other) => rank(other) > rank(file) || !SOURCE.has(other))
      .map((other) => `${file} imports ${other}`)
  );
  deepStrictEqual([...[...SOURCE.keys()].filter((file) => rank(file) < 0), ...wrong], []);
});

Deno.test("no imports form a circle", () => {
  deepStrictEqual(circles(SOURCE), []);
});

Deno.test("a circle is found, whatever kind of import closes it", () => {
  const closedBy = (code) =>
    circles(
      new Map([
        ["a.ts", 'import { b } from "./x/b.ts";\nimport { c } from "./x/c.ts";'],
        ["x/b.ts", 'import { c } from "./c.ts";'],
        ["x/c.ts", code],
      ]),
    );
  deepStrictEqual(closedBy(""), []);
  for (
    const code of [
      'import {\n  a,\n} from "../a.ts";',
      'import type { A } from "../a.ts";',
      'import defer * as a from "../a.ts";',
      'import "../a.ts";',
      'export * from "../a.ts";',
      'const { a } = await import(\n  "../a.ts"\n);',
      'type A = import("../a.ts").A;',
    ]
  ) deepStrictEqual(closedBy(code), ["a.ts > x/b.ts > x/c.ts > a.ts"], code);
});

Deno.test("names tell files apart, and folders", () => {
  deepStrictEqual(namesakes([...SOURCE.keys()]), []);
});

Deno.test("names that do not are found", () => {
  const files = "lib/a/engine.ts lib/b/engine.ts lib/a/spark/x.ts lib/spark/y.ts lib/read.ts " +
    "lib/reader.ts lib/b/etl.ts tasks/etl.ts";
  deepStrictEqual(namesakes(files.split(" ")), [
    "lib/a/engine.ts and lib/b/engine.ts",
    "lib/a/spark and lib/spark",
    "lib/read.ts and lib/reader.ts",
  ]);
});

Deno.test("the transforms do no I/O", () => {
  const impure = [...SOURCE].filter(([file, code]) =>
    file.startsWith("lib/tables/") &&
    (/Deno\.|"node:fs|pl\.(read|scan)|\.(write|sink)[A-Z]/.test(code) ||
      importsOf(file).some((other) => !/^lib\/(tables|support\/columns|mapping)\//.test(other)))
  );
  deepStrictEqual(impure.map(([file]) => file), []);
});

Deno.test("verify shares no code with the writers of Parquet", () => {
  const shared = [...SOURCE].filter(([file, code]) =>
    file.startsWith("lib/commands/verify/") &&
    /^import (?!type)[^;]*"(nodejs-polars|[./]*support\/(columns|parquet)\/)/m.test(code)
  );
  deepStrictEqual(shared.map(([file]) => file), []);
});

Deno.test("only the manifest's folder knows its shards, and only migrations the old formats", () => {
  const outside = (folder, knows) =>
    [...SOURCE].filter(([file, code]) => !file.startsWith(folder) && knows.test(code))
      .map(([file]) => file);
  deepStrictEqual(outside("lib/lake/manifest/", /manifest\/(shards|lists)\.ts/), []);
  deepStrictEqual(outside("lib/lake/migrations/", /\bformats? [12]\b|\.migratedFrom/i), []);
});

Deno.test("every exported value is used by another file", () => {
  const others = globSync(["notebooks/*.ipynb", "lib/**/*.as"], { cwd: ROOT });
  const all = [...codeFiles(), ...others];
  const words = all.map((file) => [file, new Set(read(file).match(/\w+/g))]);
  const unused = [...SOURCE].flatMap(([file, code]) =>
    [...code.matchAll(/^export (?:async )?(?:function\*?|const|class) (\w+)/gm)]
      .filter(([, name]) => !words.some(([other, used]) => other !== file && used.has(name)))
      .map(([, name]) => `${file}: ${name}`)
  );
  deepStrictEqual(unused, []);
});

Deno.test("lib/mod.ts exports exactly what has been promised", async () => {
  const promised =
    "LockedError ModelsFailedError SparkifyError UsageError artists distinctPlays erase etl openLake " +
    "query readCatalog readEvents readPlays rollback songplays songs status time users verify";
  deepStrictEqual(Object.keys(await import("../../lib/mod.ts")).sort(), promised.split(" "));
});

Deno.test("every module begins by saying what it is for", () => {
  const header = /^\/\*\*[^]*?\*\/\n(\n|import |export \{|\/\/ )/;
  const silent = [...SOURCE].filter(([, code]) =>
    !header.test(code.slice(0, code.indexOf("*/") + 12))
  );
  deepStrictEqual(silent.map(([file]) => file), []);
});
