import { deepStrictEqual, doesNotMatch, equal, match, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { parse } from "yaml";
import { bash, codeBlocks } from "../../lib/testing/checkout.ts";
import {
  play,
  putFiles,
  ROOT,
  SAMPLE,
  tempFolder,
  writeFiles,
} from "../../lib/testing/fixtures.ts";
import { copyFolder, localS3, s3Env, s3Folder } from "../../lib/testing/services.ts";
import { install, toolPath } from "../setup/install.ts";
import { capture } from "../setup/process.ts";

const PATHS = ["etl", "ci", "release"].map((name) => join(ROOT, `.github/workflows/${name}.yml`));
const [ETL, CI, RELEASE] = PATHS.map((path) => parse(Deno.readTextFileSync(path)));
const scriptOf = (job, name) => job.steps.find((step) => step.name === name).run;

Deno.test("the workflows fit GitHub's schema", async () => {
  await install("workflows");
  const args = ["--builtin-schema", "vendor.github-workflows"];
  const check = (paths) => capture(toolPath("check-jsonschema"), [...args, ...paths]);
  match(await check(PATHS), /ok/);
  const wrong = writeFiles({ "a.yml": Deno.readTextFileSync(PATHS[0]).replace("runs-on", "runs") });
  await rejects(check([join(wrong, "a.yml")]));
});

Deno.test("jobs have the least permissions, no stored keys, and no expression in a script", () => {
  const jobs = [ETL, CI, RELEASE].flatMap(({ jobs, permissions }) =>
    Object.entries(jobs).map(([name, job]) => [name, { permissions, ...job }])
  );
  deepStrictEqual(Object.fromEntries(jobs.map(([name, job]) => [name, job.permissions])), {
    etl: { "contents": "read", "id-token": "write" },
    test: { contents: "read" },
    quick: { contents: "read" },
    compile: { contents: "read" },
    publish: { contents: "write" },
  });
  for (const [, job] of jobs) {
    doesNotMatch(JSON.stringify(job), /secrets\./);
    for (const { run = "" } of job.steps) doesNotMatch(run, /\$\{\{/);
  }
});

Deno.test("ci runs the README's test command", () => {
  const { run } = CI.jobs.test.steps.at(-1);
  ok(codeBlocks("README.md", "sh").some((code) => code.includes(run)));
  ok(Deno.readTextFileSync(join(ROOT, ".ci/run")).includes(run));
});

Deno.test("ci runs the quick tests on each other system that gets a binary", () => {
  const { strategy, steps } = CI.jobs.quick;
  const released = RELEASE.jobs.compile.strategy.matrix.include.map(({ os }) => os);
  deepStrictEqual(strategy.matrix.os, released.filter((os) => !os.startsWith("ubuntu")));
  equal(steps.at(-1).run, "deno task test:quick");
});

Deno.test("the nightly job passes on every setting that makes sense on GitHub's machines", async () => {
  const elsewhere = ["songs", "logs", "lake", "engine", "master", "region", "endpoint", "profile"];
  const { env } = ETL.jobs.etl;
  for (const name of ["etl", "status"]) {
    for (
      const [flag, { config }] of Object.entries((await import(`../${name}.ts`)).command.flags)
    ) {
      const variable = `SPARKIFY_${flag.toUpperCase().replaceAll("-", "_")}`;
      if (config && !elsewhere.includes(flag)) equal(env[variable], `\${{ vars.${variable} }}`);
    }
  }
});

/** Runs the nightly job's shell steps. Returns the names of those that failed, and the page. */
async function nightly(vars, credentials, full = false) {
  const { etl } = ETL.jobs;
  const RUNNER_TEMP = tempFolder();
  const GITHUB_STEP_SUMMARY = join(RUNNER_TEMP, "summary.md");
  const env = Object.fromEntries(
    Object.entries(etl.env).map((
      [name, value],
    ) => [name, value.replace(/\$\{\{ vars\.(\w+) \}\}/, (_, name) => vars[name] ?? "")]),
  );
  Object.assign(env, credentials, { RUNNER_TEMP, GITHUB_STEP_SUMMARY, FULL: full ? "yes" : "" });
  const failed = [];
  for (const step of etl.steps.filter(({ run }) => run)) {
    if (failed.length && !step.if) continue;
    await bash(step.run, ROOT, env).catch(() => failed.push(step.name));
  }
  return { failed, page: Deno.readTextFileSync(GITHUB_STEP_SUMMARY), folder: RUNNER_TEMP };
}

Deno.test("the nightly job's own steps build, verify and report on S3, and fail aloud", async () => {
  const s3 = await localS3();
  const input = s3Folder("public");
  for (const name of ["song_data", "log_data"]) {
    await copyFolder(join(SAMPLE, name), `${input}/${name}`, s3);
  }
  await putFiles({ "log_data/a.json": "junk", "log_data/b.json": "junk" }, input, s3);
  const vars = {
    SPARKIFY_INPUT: input,
    SPARKIFY_OUTPUT: s3Folder(),
    SPARKIFY_ANONYMOUS: "true",
    SPARKIFY_EXCLUDE: "a.json\r\nb.json\n",
    SPARKIFY_KEEP_FIELD: "method\nstatus:int64",
    SPARKIFY_RETAIN: "3",
    SPARKIFY_MODELS: "data/models",
  };
  const first = await nightly(vars, s3Env(s3));
  deepStrictEqual(first.failed, []);
  match(first.page, /^ {4}Updated the lake.*\n {6}songplays +1,873 rows[^]* {4}The lake is sound/);
  match(first.page, /user_features .*built/);
  match(first.page, /doing well[^]*options .*method.*status:int64.*retain 3/);
  match(Deno.readTextFileSync(join(first.folder, "report.html")), /<svg/);
  match((await nightly(vars, s3Env(s3))).page, /Nothing new/);
  match((await nightly(vars, s3Env(s3), true)).page, /141 read/);

  await putFiles({ "log_data/[x](y).json": [play({ ts: "never" })] }, input, s3);
  const { failed, page } = await nightly(vars, s3Env(s3));
  deepStrictEqual(failed, ["Build", "Status"]);
  match(page, /needs attention[^]*etl failed/);
  match(page, /^ {4}Rejected 1 of 1 record.*\n {6}s3:.*\[x\]\(y\)\.json/);
});

Deno.test("a release refuses a tag of another version, and its checksums hold", async () => {
  const { compile, publish } = RELEASE.jobs;
  const { version } = JSON.parse(Deno.readTextFileSync(join(ROOT, "deno.json")));
  const check = (tag) =>
    bash(scriptOf(compile, "Check the version"), ROOT, { GITHUB_REF_NAME: tag });
  await check(`v${version}`);
  await rejects(check("v0.0.0"));
  const folder = writeFiles({ "dist/sparkify-a": "a", "dist/sparkify-b.exe": "b" });
  await bash(scriptOf(publish, "Checksums"), folder);
  equal(
    await bash("cd dist && sha256sum -c SHA256SUMS", folder),
    "sparkify-a: OK\nsparkify-b.exe: OK\n",
  );
});
