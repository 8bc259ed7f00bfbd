import { deepStrictEqual, equal, ok, rejects } from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { ModelsFailedError } from "../../lib/mod.ts";
import { bash, codeBlocks, freshClone } from "../../lib/testing/checkout.ts";
import { build, play, ROOT, song, tempFolder, writeFiles } from "../../lib/testing/fixtures.ts";
import { plays, rowsBelow } from "../../lib/testing/lakes.ts";
import "../../lib/testing/services.ts";
import { freePorts } from "../setup/process.ts";

const PAGES = [
  "README.md",
  ...[...Deno.readDirSync(join(ROOT, "docs"))].map(({ name }) => `docs/${name}`).sort(),
].filter((page) => page.endsWith(".md"));
const read = (page) => Deno.readTextFileSync(join(ROOT, page));

Deno.test("the docs' commands work in a fresh clone, where they need no S3, Spark or own data", async () => {
  const commands = PAGES.flatMap((page) => codeBlocks(page, "sh"))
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

Deno.test("the manual's models build, and its check holds back the two that it names", async () => {
  const [perUser, daily, check] = codeBlocks("docs/models.md", "sql");
  const models = writeFiles({
    "plays_per_user.sql": perUser,
    "plays_per_level.ts": codeBlocks("docs/models.md", "ts")[0],
    "daily.sql": daily,
    "checks/no_future_plays.sql": check,
  });
  const input = writeFiles({ "song_data/1": [song()], "log_data/1": plays([1, 2]) });
  const output = tempFolder();
  const playsIn = async (model) =>
    (await rowsBelow(output, `models/${model}/`)).map((row) => Number(row.plays));
  await build({ input, output, models });

  writeFiles({ "log_data/2": [play({ ts: Date.UTC(2099, 0) })] }, input);
  await rejects(build({ input, output, models }), ModelsFailedError);
  equal((await rowsBelow(output, "songplays")).length, 3);
  deepStrictEqual(await playsIn("daily"), [2, 1]);
  deepStrictEqual([await playsIn("plays_per_user"), await playsIn("plays_per_level")], [[2], [2]]);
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

Deno.test("a link to a section names a heading of its page", () => {
  const anchorsOf = (page) =>
    [...read(page).replace(/^```[^]*?^```$/gm, "").matchAll(/^#+ (.*)/gm)]
      .map(([, heading]) => heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\(([\w/.-]+\.md)?#([^)]+)\)/g)]
      .filter(([, path, anchor]) =>
        !anchorsOf(path ? join(dirname(page), path) : page).includes(anchor)
      )
      .map(([link]) => `${page}: ${link}`)
  );
  deepStrictEqual(broken, []);
});

Deno.test("every flag is in the docs", async () => {
  const docs = PAGES.map(read).join();
  for (const name of "etl status rollback erase verify query report ddl generate".split(" ")) {
    const { flags } = (await import(`../${name}.ts`)).command;
    deepStrictEqual(Object.keys(flags).filter((flag) => !docs.includes(`--${flag}`)), [], name);
  }
});
