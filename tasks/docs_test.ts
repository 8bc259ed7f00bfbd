import { deepStrictEqual, ok } from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { bash, codeBlocks, freshClone } from "../lib/testing/checkout.ts";
import { ROOT } from "../lib/testing/fixtures.ts";
import "../lib/testing/services.ts";
import { freePorts } from "./tools/process.ts";

const PAGES = [
  "README.md",
  ...[...Deno.readDirSync(join(ROOT, "docs"))].map(({ name }) => `docs/${name}`).sort(),
].filter((page) => page.endsWith(".md"));
const read = (page) => Deno.readTextFileSync(join(ROOT, page));

Deno.test("the docs' commands work in a fresh clone, where they need no S3, Spark or own data", async () => {
  const commands = PAGES.filter((page) => !page.includes("recipes")).flatMap((page) =>
    codeBlocks(page, "sh")
  )
    .flatMap((code) => code.replaceAll("\\\n", "").split("\n"))
    .map((line) => line.replace(/^npx -y deno@\S+/, "deno"))
    .filter((line) => /^deno task (etl|status|verify|query|report|ddl|generate)\b/.test(line))
    .filter((line) => !/s3[an]?:\/\/|--engine spark|--adapter|--lake music/.test(line));
  ok(commands.length > 5);
  const clone = await freshClone();
  // Should a command for S3 slip through, it fails on loopback.
  const env = { AWS_ENDPOINT_URL: `http://127.0.0.1:${freePorts(1)}` };
  for (const command of commands) await bash(command, clone, env);
});

Deno.test("links lead somewhere, and the README lists every page", () => {
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https:)([^)#]+)/g)]
      .filter(([, path]) => !existsSync(join(ROOT, dirname(page), path)))
      .map(([, path]) => `${page}: ${path}`)
  );
  const unlisted = PAGES.slice(1).filter((page) => !read("README.md").includes(`(${page})`));
  deepStrictEqual([...broken, ...unlisted], []);
});

Deno.test("every flag is in the docs", async () => {
  const docs = PAGES.map(read).join();
  for (const name of "etl status rollback erase verify query report ddl generate".split(" ")) {
    const { flags } = (await import(`./${name}.ts`)).command;
    deepStrictEqual(Object.keys(flags).filter((flag) => !docs.includes(`--${flag}`)), [], name);
  }
});
