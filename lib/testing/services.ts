/** The real parts that tests run against: an S3 server, DuckDB, pyarrow and the command line. */
import { deepStrictEqual, ok } from "node:assert/strict";
import { join } from "node:path";
import { NO_AWS, S3_KEYS, startS3Server } from "../../tasks/dev/tools/s3_server.ts";
import { install, toolPath } from "../../tasks/setup/install.ts";
import { capture } from "../../tasks/setup/process.ts";
import { callCommand } from "./call_command.ts";
import { QUICK, ROOT, tempFolder } from "./fixtures.ts";

for (const name of Object.keys(Deno.env.toObject())) {
  if (/^(AWS_(?!CA_BUNDLE)|SPARKIFY_|INIT_CWD)/.test(name)) Deno.env.delete(name);
}
for (const [name, value] of Object.entries(NO_AWS)) Deno.env.set(name, value);

let endpoint = Deno.env.get("TEST_S3_ENDPOINT");

/** Options for the local S3 server: the test command's, or one for this test file. */
export async function localS3() {
  ok(!QUICK, "A quick test must need no server.");
  if (!endpoint) {
    const server = await startS3Server();
    addEventListener("unload", () => server[Symbol.dispose]());
    endpoint = server.endpoint;
  }
  return { endpoint, region: "us-east-1", credentials: S3_KEYS };
}

export const s3Env = ({ endpoint }) => ({
  AWS_ENDPOINT_URL: endpoint,
  AWS_ACCESS_KEY_ID: S3_KEYS.accessKeyId,
  AWS_SECRET_ACCESS_KEY: S3_KEYS.secretAccessKey,
});

export const s3Folder = (bucket = "private") => `s3://${bucket}/${crypto.randomUUID()}`;

export { copyFolder } from "../../tasks/dev/tools/copy.ts";

/** Runs a test that is written for either store on disk only. `place` returns a new location. */
export function onDisk(name, fn) {
  Deno.test(`${name}, on disk`, () => fn({ place: () => join(tempFolder(), "place") }));
}

/** Runs such a test once on disk and once on S3. */
export function onBothStores(name, fn) {
  onDisk(name, fn);
  if (QUICK) return;
  Deno.test(`${name}, on S3`, async () => fn({ place: s3Folder, s3: await localS3() }));
}

export async function python(script, args = []) {
  ok(!QUICK, "A quick test must need no Python.");
  await install("readers");
  return JSON.parse(await capture(toolPath("python"), [...script, ...args]));
}

/** Asserts that every cell of a lake on disk is what the rules, written in DuckDB SQL, give. */
export async function assertMatchesOracle(lake, { input, songs, logs, ...options }) {
  const folders = [songs ?? `${input}/song_data`, logs ?? `${input}/log_data`];
  const script = [join(import.meta.dirname, "oracle.py")];
  deepStrictEqual(await python(script, [...folders, lake, JSON.stringify(options)]), []);
}

/** The arguments that make Deno run `sparkify`. */
export const RUN_SPARKIFY = [
  "run",
  "-A",
  "--config",
  join(ROOT, "deno.json"),
  join(ROOT, "tasks/main.ts"),
];

/** Starts `sparkify`. `done` resolves to its status and what it printed. */
export function spawnSparkify(args, { env = {}, cwd = tempFolder(), stdin } = {}) {
  const child = new Deno.Command(Deno.execPath(), {
    args: [...RUN_SPARKIFY, ...args],
    cwd,
    env,
    stdin: stdin ? "piped" : "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  // A command that does not read its input may be gone before that is written.
  if (stdin) new Blob([stdin]).stream().pipeTo(child.stdin).catch(() => {});
  const text = (bytes) => new TextDecoder().decode(bytes);
  const done = child.output()
    .then(({ code, signal, stdout, stderr }) => ({
      code,
      signal,
      out: text(stdout),
      err: text(stderr),
    }));
  return { child, done };
}

const COMMANDS = "etl status rollback erase verify query report ddl generate".split(" ");

/**
 * Runs `sparkify`, and returns its status and what it printed. A command is called in this process,
 * unless it is given a standard input, or a variable that is not sparkify's own, which a library
 * might read only once. A test that needs a process for another reason uses `spawnSparkify`.
 */
export function sparkify(args, { env = {}, cwd = tempFolder(), stdin } = {}) {
  const [name, ...rest] = args;
  const hasOnlyOurVariables = Object.keys(env).every((key) => key.startsWith("SPARKIFY_"));
  return COMMANDS.includes(name) && hasOnlyOurVariables && !stdin
    ? callCommand(name, rest, { cwd, env })
    : spawnSparkify(args, { env, cwd, stdin }).done;
}
