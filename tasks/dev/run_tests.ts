/**
 * The `deno task test` command, which runs every check. With paths, it runs only the tests in
 * those. With `--quick`, it runs only those of `QUICK_TESTS`.
 */
import { statfsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join, relative, resolve } from "node:path";
import { mapConcurrent } from "../../lib/support/concurrency.ts";
import { unlessAbsent } from "../../lib/support/missing_files.ts";
import { PROJECT } from "../cli/arguments.ts";
import { codeFiles, isTestCode } from "../setup/code_files.ts";
import { installAll } from "../setup/install.ts";
import { isIn, positionIn, QUICK_TESTS, SLOW_TESTS, TESTS_ON_REAL_DISK } from "./test_lists.ts";
import { NO_AWS, startS3Server } from "./tools/s3_server.ts";

const MEMORY_DISK = "/dev/shm";
const SLOWEST_SHOWN = 10;

/**
 * Tests build thousands of tiny lakes, and on a real disk a third of that time is flushing. Deno
 * lets a program look below `/dev` only if it has all permissions, so the task gives it those.
 */
function hasMemoryDisk(): boolean {
  if (Deno.build.os !== "linux") return false;
  const disk = unlessAbsent(() => Deno.statSync(MEMORY_DISK)) && statfsSync(MEMORY_DISK);
  return !!disk && disk.bavail * disk.bsize > 4e9;
}

const tally = { passed: 0, failed: 0 };
const fileTimes: { file: string; seconds: number }[] = [];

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

async function testFile(file: string, flags: string[], env: Record<string, string>): Promise<void> {
  const inMemory = hasMemoryDisk() && !isIn(TESTS_ON_REAL_DISK, file);
  const start = performance.now();
  await test([...flags, file], { ...env, ...inMemory && { TMPDIR: MEMORY_DISK } });
  fileTimes.push({ file, seconds: (performance.now() - start) / 1000 });
}

function printSlowestFiles(): void {
  const slowest = fileTimes.toSorted((a, b) => b.seconds - a.seconds).slice(0, SLOWEST_SHOWN);
  const total = fileTimes.reduce((sum, { seconds }) => sum + seconds, 0);
  console.log(`\nThe slowest of ${fileTimes.length} files, which add up to ${total.toFixed()} s:`);
  for (const { file, seconds } of slowest) {
    console.log(`${seconds.toFixed(1).padStart(7)} s  ${file}`);
  }
}

const quick = Deno.args.includes("--quick");
const others = Deno.args.filter((arg) => arg !== "--quick");
const paths = others.filter((arg) => unlessAbsent(() => Deno.statSync(arg)));
const isWanted = (file: string): boolean =>
  !paths.length ||
  paths.some((path) => !relative(resolve(path), join(PROJECT, file)).startsWith(".."));
const files = codeFiles().filter((file) => file.endsWith("_test.ts") && isWanted(file))
  .filter((file) => !quick || isIn(QUICK_TESTS, file))
  .sort((a, b) => positionIn(SLOW_TESTS, a) - positionIn(SLOW_TESTS, b));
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
  // A file that runs alone starts a server of its own, if it needs one.
  using s3 = quick || files.length < 2 ? undefined : await startS3Server();
  const env = { ...s3 && { TEST_S3_ENDPOINT: s3.endpoint }, ...quick && { TEST_QUICK: "1" } };
  // This only saves time. Each test installs what it needs, and fails if it cannot.
  const installing = isWholeRun && installAll().catch(() => {});
  // Each file gets its own process, as tests set environment variables.
  const tests = files.map((file) => () => testFile(file, flags, env));
  // One more than there are cores, since many tests wait for a timer, a server or a download.
  const atOnce = Math.min(availableParallelism() + 1, 6);
  await mapConcurrent([...isWholeRun ? CHECKS : [], ...tests], atOnce, (run) => run());
  await installing;
}
if (fileTimes.length > 1) printSlowestFiles();
console.log(`${tally.passed} passed, ${tally.failed} failed`);
Deno.exit(tally.failed ? 1 : 0);
