/** The benchmark's cases. They are ordered so that neighbours can reuse each other's builds. */
import { join } from "node:path";
import { install } from "../../setup/install.ts";
import { assertRead, type Bench, type Build, type Case, type ResultRow } from "./bench.ts";
import { duckdb, measure, ON_SPARK, pyspark } from "./contenders.ts";
import { MODEL_CASES } from "./model_cases.ts";
import { NIGHT_CASES } from "./night_cases.ts";
import { S3_CASE } from "./s3_case.ts";
import { SCALE_CASES } from "./scale_cases.ts";
import { SQL_CASE } from "./sql_case.ts";
import { type Load, type LogFormat, OTHER_KEYS } from "./workloads.ts";

/** Returns a row for each build, with its time as a ratio to that of the first. */
function overFirst(builds: Record<string, Build>): ResultRow[] {
  const [first] = Object.keys(builds);
  return Object.entries(builds).map(([label, run]) => ({
    label,
    run,
    over: label === first ? undefined : first,
  }));
}

async function overDuckdb(
  bench: Bench,
  input: string,
  build: "recentBuild" | "build",
): Promise<ResultRow[]> {
  await bench.warmUp(duckdb);
  const builds = {
    DuckDB: await bench.build(duckdb, input),
    sparkify: await bench[build](bench.etl(), input),
  };
  await bench.assertSameRows(input, builds);
  return overFirst(builds);
}

/** A log format, and the options that read it. */
type Reading = [format: LogFormat, ...flags: string[]];

/** A case that compares the standard load in other log formats with plain NDJSON. */
function formatsCase(title: string, labels: Record<string, Reading>): Case {
  async function rows(bench: Bench): Promise<ResultRow[]> {
    const inputs: Record<string, string> = {};
    for (const [label, [format]] of Object.entries(labels)) {
      inputs[label] = await bench.workloads.inFormat(format);
    }
    const builds: Record<string, Build> = { NDJSON: await bench.standard() };
    for (const [label, input] of Object.entries(inputs)) {
      builds[label] = await bench.build(bench.etl(...labels[label].slice(1)), input);
    }
    await bench.assertSameRows(title, { ...builds, NDJSON: await bench.reference() });
    return overFirst(builds);
  }
  return { title, rows };
}

async function buildLoad(bench: Bench, load: Load): Promise<Build> {
  const build = await bench.build(bench.etl(), await bench.workloads.load(load));
  assertRead(build, bench.workloads.recipe(load));
  return build;
}

function largerLoadCase(title: string, load: Load): Case {
  async function rows(bench: Bench): Promise<ResultRow[]> {
    await bench.workloads.load(load);
    return overFirst({ standard: await bench.standard(), [title]: await buildLoad(bench, load) });
  }
  return { title, rows };
}

/** One of our engines over the PySpark job, with `songs` in partitions and without. */
async function overPyspark(bench: Bench, name: string, flags: string[]): Promise<ResultRow[]> {
  await install("spark");
  const input = await bench.workloads.load("standard");
  const rows: ResultRow[] = [];
  for (const partition of ["year-artist", "none"] as const) {
    const option = partition === "none" ? ["--songs-partition", partition] : [];
    const suffix = option.length ? `, \`${option.join(" ")}\`` : "";
    const builds = {
      [`PySpark${suffix}`]: await bench.recentBuild(pyspark(partition), input),
      [name + suffix]: await bench.standard(...flags, ...option),
    };
    await bench.assertSameRows(name + suffix, { standard: await bench.reference(), ...builds });
    rows.push(...overFirst(builds));
  }
  return rows;
}

async function onSpark(bench: Bench): Promise<ResultRow[]> {
  await install("spark");
  const etl = bench.etl(...ON_SPARK);
  await bench.warmUp(etl);
  const threads = await bench.standard();
  const start = await bench.build(etl, await bench.workloads.load("tiny"));
  const whole = await bench.standard(...ON_SPARK);
  const past = { ...whole, seconds: whole.seconds - start.seconds, cpu: whole.cpu - start.cpu };
  return [
    { label: "default engine", run: threads },
    { label: "`--engine spark`, on a tiny input", run: start },
    { label: "`--engine spark`, past start-up", run: past, over: "default engine" },
    ...await overPyspark(bench, "`--engine spark`", ON_SPARK),
  ];
}

export const CASES: Record<string, Case> = {
  "small": {
    title: "a small input",
    repeat: 5,
    rows: (bench) => overDuckdb(bench, bench.settings.small, "build"),
  },
  "gzip": {
    title: "the standard load, with its logs gzipped",
    rows: async (bench) => overDuckdb(bench, await bench.workloads.inFormat("gzip"), "build"),
  },
  "duckdb": {
    title: "the standard load, and its peak memory",
    rows: async (bench) => overDuckdb(bench, await bench.workloads.load("standard"), "recentBuild"),
  },
  "verify": {
    title: "checking the standard load's lake",
    async rows(bench) {
      const full = await bench.standard();
      const run = await measure(bench.task("verify", "--lake", full.lake));
      return [{ label: "full build", run: full }, { label: "`verify`", run, over: "full build" }];
    },
  },
  "sql": SQL_CASE,
  "framings": formatsCase("other framings", {
    "Firehose": ["firehose"],
    "one array": ["array"],
    "pretty-printed": ["pretty"],
  }),
  "field": formatsCase("three keys that `--field` names", {
    "`--field`": ["other-keys", ...OTHER_KEYS],
  }),
  "one-file": formatsCase("all events in one file", { "one file": ["one-file"] }),
  "wrapped": formatsCase("wrapped events", {
    "in an object": ["in-object"],
    "in arrays of 500": ["in-array"],
    "in a string": ["in-string"],
  }),
  "formats": formatsCase("CSV, Parquet and an adapter", {
    "CSV": ["csv"],
    "Parquet": ["parquet"],
    "an adapter": ["other-keys", "--adapter", join(import.meta.dirname!, "other_keys_adapter.ts")],
  }),
  "unread-keys": formatsCase("five keys that no column reads", {
    "five more keys": ["unread-keys"],
  }),
  ...NIGHT_CASES,
  ...MODEL_CASES,
  "songs": largerLoadCase("ten times the songs", "many-songs"),
  "events": largerLoadCase("ten times the events", "many-events"),
  "large-day": {
    title: "peak memory, with all events in one day",
    rows: async (bench) => [
      { label: "the standard load's events", run: await buildLoad(bench, "large-day") },
      {
        label: "five times as many",
        run: await buildLoad(bench, "huge-day"),
        over: "the standard load's events",
        by: "mib",
      },
    ],
  },
  "pyspark": {
    title: "the standard load, against PySpark",
    rows: (bench) => overPyspark(bench, "sparkify", []),
  },
  "engines": { title: "the standard load on Spark", rows: onSpark },
  "s3": S3_CASE,
  ...SCALE_CASES,
};
