/**
 * The `deno task test` command, which runs every check. With paths, it runs only the tests in
 * those. With `--quick`, it runs only the tests that need no server and no other process.
 */
import { statfsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join, relative, resolve } from "node:path";
import { mapConcurrent } from "../../lib/support/concurrency.ts";
import { unlessAbsent } from "../../lib/support/missing_files.ts";
import { PROJECT } from "../cli/arguments.ts";
import { codeFiles, isTestCode } from "../setup/code_files.ts";
import { installAll } from "../setup/install.ts";
import { NO_AWS, startS3Server } from "./tools/s3_server.ts";

/** The helpers by which a test file gets a server, a Python tool, a clone or another process. */
const NEEDS_SERVICES =
  /\b(localS3|python\w*|assertMatchesOracle|install\w*|freshClone|mockBucket)\b|\b(sparkify|capture|bash)\(/;
/**
 * The order of the files. The slow ones come first, so that none runs alone at the end. Those that
 * need large tools follow those that do not, as the tools are being installed meanwhile.
 */
const ORDER = [
  /safety|migrations|repair|shipping|histories|incremental|commit|\/(lake|commands|storage)\//,
  /spark|notebooks|readers|bench|ddl/,
  /./,
];
const turnOf = (file: string): number => ORDER.findIndex((pattern) => pattern.test(file));

/** Matches tests that run programs from their temporary folder, which a memory disk may forbid. */
const RUNS_PROGRAMS = /\b(install\w*|freshClone)\b|Runtime/;
const MEMORY_DISK = "/dev/shm";

const textOf = (file: string): string => Deno.readTextFileSync(join(PROJECT, file));

/** Tests build thousands of tiny lakes, and on a real disk a third of that time is flushing. */
function hasMemoryDisk(): boolean {
  try {
    const { bavail, bsize } = statfsSync(MEMORY_DISK);
    return bavail * bsize > 4e9;
  } catch {
    return false;
  }
}

const tally = { passed: 0, failed: 0 };

/** Runs Deno, and prints its output only at the end, as several run side by side. */
async function deno(args: string[], env: Record<string, string> = {}): Promise<boolean> {
  const command = new Deno.Command(Deno.execPath(), { args, env, cwd: PROJECT, stdin: "null" });
  const { success, stdout, stderr } = await command.output();
  const text = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes)).join("").trim();
  if (text) console.log("%s", text);
  return success;
}

async function check(name: string, args: string[]): Promise<void> {
  const passed = await deno(args);
  console.log(`${name} ... ${passed ? "ok" : "FAILED"}`);
  tally[passed ? "passed" : "failed"]++;
}

async function test(args: string[], env: Record<string, string>): Promise<void> {
  const folder = Deno.makeTempDirSync();
  const report = join(folder, "report.xml");
  const flags = ["-A", "--no-check", "--v8-flags=--expose-gc", `--junit-path=${report}`];
  // On Windows, Python would read the JSON that tests give it in the system's code page.
  const passed = await deno(["test", ...flags, ...args], { ...NO_AWS, PYTHONUTF8: "1", ...env });
  const xml = unlessAbsent(() => Deno.readTextFileSync(report)) ?? "";
  Deno.removeSync(folder, { recursive: true });
  const tags = (name: string): number => xml.match(new RegExp(`<${name}\\b`, "g"))?.length ?? 0;
  const failures = tags("failure") + tags("error");
  tally.passed += tags("testcase") - tags("skipped") - failures;
  // A file that fails to load, or a crash, is in no test's result.
  tally.failed += passed ? 0 : Math.max(1, failures);
}

const quick = Deno.args.includes("--quick");
const others = Deno.args.filter((arg) => arg !== "--quick");
const paths = others.filter((arg) => unlessAbsent(() => Deno.statSync(arg)));
const isWanted = (file: string): boolean =>
  !paths.length ||
  paths.some((path) => !relative(resolve(path), join(PROJECT, file)).startsWith(".."));
const files = codeFiles().filter((file) => file.endsWith("_test.ts") && isWanted(file))
  .filter((file) => !quick || !NEEDS_SERVICES.test(textOf(file)))
  .sort((a, b) => turnOf(a) - turnOf(b));
const flags = others.filter((arg) => !paths.includes(arg));

const isWholeRun = !Deno.args.length;
const CHECKS = [
  () => check("deno fmt", ["fmt", "--check"]),
  () => check("deno lint", ["lint"]),
  () => check("deno check", ["check", "--quiet", ...codeFiles().filter((f) => !isTestCode(f))]),
  () => test(["--doc", "lib/mod.ts"], {}),
];

if (isWholeRun) await check("deno install", ["install", "--frozen", "--quiet"]);
{
  using s3 = quick ? undefined : await startS3Server();
  const env: Record<string, string> = s3 ? { TEST_S3_ENDPOINT: s3.endpoint } : { TEST_QUICK: "1" };
  // This only saves time. Each test installs what it needs, and fails if it cannot.
  const installing = isWholeRun && installAll().catch(() => {});
  // Each file gets its own process, as tests set environment variables.
  const tests = files.map((file) => () => {
    const inMemory = hasMemoryDisk() && !RUNS_PROGRAMS.test(textOf(file));
    return test([...flags, file], { ...env, ...inMemory && { TMPDIR: MEMORY_DISK } });
  });
  // One more than there are cores, since many tests wait for a timer, a server or a download.
  const atOnce = Math.min(availableParallelism() + 1, 6);
  await mapConcurrent([...isWholeRun ? CHECKS : [], ...tests], atOnce, (run) => run());
  await installing;
}
console.log(`${tally.passed} passed, ${tally.failed} failed`);
Deno.exit(tally.failed ? 1 : 0);
