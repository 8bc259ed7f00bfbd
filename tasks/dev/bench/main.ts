/** The `deno task bench` command, which runs the benchmark and prints a table for each case. */
import { availableParallelism, cpus, totalmem } from "node:os";
import { join } from "node:path";
import { messageOf, UsageError } from "../../../lib/support/errors.ts";
import { suggestion } from "../../../lib/support/suggestion.ts";
import { count } from "../../../lib/support/text.ts";
import { PROJECT } from "../../cli/arguments.ts";
import { type Command, runCommand, warn } from "../../cli/command.ts";
import { install, TOOLS } from "../../setup/install.ts";
import { Bench, type ResultRow } from "./bench.ts";
import { CASES } from "./cases.ts";
import { table } from "./table.ts";
import { Workloads } from "./workloads.ts";

const NAMES = Object.keys(CASES);

function chosen(operands: string[]): string[] {
  const unknown = operands.find((name) => !NAMES.includes(name));
  if (unknown) throw new UsageError(`There is no case "${unknown}".${suggestion(unknown, NAMES)}`);
  return NAMES.filter((name) => !operands.length || operands.includes(name));
}

/**
 * Runs every case in each round, and returns the names of those that failed, which print no table.
 */
async function runAll(bench: Bench, names: string[], rounds: number): Promise<string[]> {
  const passes = new Map(names.map((name): [string, ResultRow[][]] => [name, []]));
  await bench.warmUp(bench.etl());
  for (let round = 1; round <= rounds; round++) {
    bench.nextRound();
    for (const [name, done] of passes) {
      const { title, repeat = 1, rows } = CASES[name];
      if (round < rounds) warn(`Round ${round} of ${rounds}: ${name}`);
      try {
        for (let n = 0; n < repeat; n++) done.push(await rows(bench));
      } catch (error) {
        warn(`\nThe case ${name} failed. ${messageOf(error)}`);
        passes.delete(name);
        continue;
      }
      if (round < rounds) continue;
      console.log(`\n\`${name}\`: ${title} (${count(done.length, "run")})\n\n${table(done)}`);
    }
  }
  return names.filter((name) => !passes.has(name));
}

const command: Command = {
  summary: "Times whole runs against DuckDB and PySpark, and checks that all give the same rows.",
  operands: `[CASE...]\n\nCases (all by default): ${NAMES.join(" ")}`,
  flags: {
    runs: { value: "N", help: "rounds to take the median of (default 3)" },
    scale: { value: "FACTOR", help: "multiplies the events and songs of each input (default 1)" },
    data: { value: "FOLDER", help: "where inputs are kept, about 42 GB (default .tools/bench)" },
    small: { value: "FOLDER", help: "the input of the small case (default: the sample)" },
    checkout: { value: "FOLDER", help: "the copy of the project to measure (default: this one)" },
    prepare: { help: "make every input, and time nothing" },
  },
  examples: ["", "duckdb nightly --runs 5", "--scale 0.002 --runs 1"],
  async run(args) {
    const names = chosen(args.operands);
    const rounds = args.number("runs") ?? 3;
    const scale = args.number("scale", { whole: false, min: 0.001 }) ?? 1;
    const root = args.location("data") ?? join(TOOLS, "bench");
    const workloads = new Workloads(root, scale);
    if (args.on("prepare")) return await workloads.makeAll();
    await install("readers");
    Deno.mkdirSync(root, { recursive: true });
    await using cleanup = new AsyncDisposableStack();
    const scratch = Deno.makeTempDirSync({ dir: root, prefix: "lakes-" });
    cleanup.defer(() => Deno.remove(scratch, { recursive: true }));
    const small = args.location("small") ?? join(PROJECT, "data");
    const checkout = args.location("checkout") ?? PROJECT;
    const bench = cleanup.use(new Bench({ workloads, checkout, small, scratch }));
    console.log(
      `${availableParallelism()} cores of ${cpus()[0].model}, ` +
        `${Math.round(totalmem() / 2 ** 30)} GiB${scale === 1 ? "" : `, at scale ${scale}`}. ` +
        "Peak memory is that of a run's largest process.",
    );
    const failed = await runAll(bench, names, rounds);
    if (failed.length) warn(`\nFailed: ${failed.join(", ")}.`);
    return failed.length ? 1 : 0;
  },
};

Deno.exit(await runCommand("deno task bench", command, Deno.args));
