import { join } from "node:path";
import { SparkifyError } from "../../lib/base/errors.ts";
import { copyFolder } from "../tools/copy.ts";
import { install } from "../tools/install.ts";
import { startProxy } from "../tools/proxy.ts";
import { NO_AWS, S3_KEYS, startS3Server } from "../tools/s3_server.ts";
import {
  type Contender,
  digest,
  duckdb,
  measure,
  type Measurement,
  pyspark,
  sparkify,
} from "./contenders.ts";
import { oneFile, STANDARD, workload } from "./workloads.ts";

export interface Bench {
  /** Where inputs are kept. */
  root: string;
  /** A real, small input. */
  small: string;
  runs: number;
  /** A new path for a lake. Lakes are removed at the end, as deleting would slow the next run. */
  newLake(): string;
}

/** Measurements by label. The first label is the one that the others are compared with. */
export type Results = Record<string, Measurement[]>;

function assertSameRows(digests: Record<string, string>): void {
  if (new Set(Object.values(digests)).size === 1) return;
  throw new SparkifyError(`The rows differ:\n${JSON.stringify(digests, null, 2)}`);
}

/** Runs the entries in turn, several times over. Those with `same` input must give the same rows. */
async function inTurn(
  bench: Bench,
  entries: Record<string, [Contender, string]>,
  same: boolean,
): Promise<Results> {
  const results: Results = {};
  const digests: Record<string, string> = {};
  for (let run = 0; run < bench.runs; run++) {
    for (const [label, [contender, input]] of Object.entries(entries)) {
      const lake = bench.newLake();
      (results[label] ??= []).push(await measure(contender(input, lake)));
      if (same && !run) digests[label] = await digest(lake);
    }
  }
  if (same) assertSameRows(digests);
  return results;
}

async function against(
  bench: Bench,
  input: string,
  peers: Record<string, Contender>,
): Promise<Results> {
  const entries = Object.entries({ ...peers, sparkify: sparkify() });
  return await inTurn(
    bench,
    Object.fromEntries(entries.map(([name, c]) => [name, [c, input]])),
    true,
  );
}

async function scaled(bench: Bench, label: string, input: string, same = false): Promise<Results> {
  const standard = await workload(bench.root);
  return inTurn(bench, { standard: [sparkify(), standard], [label]: [sparkify(), input] }, same);
}

async function nightly(bench: Bench): Promise<Results> {
  const input = await workload(bench.root);
  const lastDay = join(input, "log_data/2018/11/2018-11-30-events.json");
  const aside = join(bench.root, "last-day.json");
  const results: Results = { "full build": [], "nothing new": [], "one more day": [] };
  for (let run = 0; run < bench.runs; run++) {
    const [full, growing] = [bench.newLake(), bench.newLake()];
    results["full build"].push(await measure(sparkify()(input, full)));
    results["nothing new"].push(await measure(sparkify()(input, full)));
    Deno.renameSync(lastDay, aside);
    await measure(sparkify()(input, growing)).finally(() => Deno.renameSync(aside, lastDay));
    results["one more day"].push(await measure(sparkify()(input, growing)));
    if (!run) assertSameRows({ full: await digest(full), grown: await digest(growing) });
  }
  return results;
}

async function overS3(bench: Bench): Promise<Results> {
  for (const [name, value] of Object.entries(NO_AWS)) Deno.env.set(name, value);
  using server = await startS3Server();
  const access = { endpoint: server.endpoint, region: "us-east-1", credentials: S3_KEYS };
  await copyFolder(await workload(bench.root), "s3://private/raw", access);
  const env = {
    AWS_ACCESS_KEY_ID: S3_KEYS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: S3_KEYS.secretAccessKey,
  };
  const results: Results = {};
  const digests: Record<string, string> = {};
  for (let run = 0; run < bench.runs; run++) {
    for (const delay of [0, 30]) {
      await using proxy = await startProxy(server.endpoint, () => ({ delay }));
      const [label, lake] = [`S3, ${delay} ms added`, `s3://private/lake-${run}-${delay}`];
      const command = sparkify("--endpoint", proxy.endpoint)("s3://private/raw", lake);
      (results[label] ??= []).push(await measure(command, env));
      if (run) continue;
      digests[label] = await digest(await copyFolder(lake, bench.newLake(), access));
    }
  }
  assertSameRows(digests);
  return results;
}

export const CASES: Record<string, (bench: Bench) => Promise<Results>> = {
  "duckdb": async (bench) => against(bench, await workload(bench.root), { DuckDB: duckdb }),
  "pyspark": async (bench) => {
    await install("spark");
    return against(bench, await workload(bench.root), { PySpark: pyspark });
  },
  "small": (bench) => against({ ...bench, runs: bench.runs * 3 }, bench.small, { DuckDB: duckdb }),
  "events": async (bench) =>
    scaled(
      bench,
      "10 times the events",
      await workload(bench.root, { events: STANDARD.events * 10, days: 300 }),
    ),
  "one-file": async (bench) => scaled(bench, "one log file", await oneFile(bench.root), true),
  "songs": async (bench) =>
    scaled(bench, "10 times the songs", await workload(bench.root, { songs: STANDARD.songs * 10 })),
  "large-day": async (bench) =>
    scaled(bench, "all events on one day", await workload(bench.root, { days: 1 })),
  "nightly": nightly,
  "s3": overS3,
  "engines": async (bench) => {
    await install("spark");
    const spark = sparkify(
      "--engine",
      "spark",
      "--master",
      "local[*]",
      "--spark-conf",
      "spark.driver.memory=6g",
    );
    return against(bench, await workload(bench.root), { "--engine spark": spark });
  },
};
