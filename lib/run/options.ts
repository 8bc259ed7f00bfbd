/** The options of `etl`, and the checks of those that the lake does not record. */
import type { InputLocations } from "../ingest/find/inputs.ts";
import { DEFAULT_REJECT_LIMIT, type RejectLimit, type Rules } from "../lake/writing/plan.ts";
import type { RunOptions } from "../lake/writing/run_options.ts";
import type { MappingFlags } from "../mapping/field_mapping.ts";
import { choose } from "../support/choice.ts";
import { UsageError } from "../support/errors.ts";
import { RUN_ID } from "../support/run_id.ts";
import type { TableOptions } from "../tables/schema.ts";

/** How to run the build on Spark. */
export interface SparkOptions {
  /** Spark's master URL. By default, the one that Spark is set up with. */
  master?: string;
  conf?: Record<string, string>;
  /** Publish what the emitted script with this id has written, instead of running Spark. */
  staged?: string;
}

/**
 * What to build, from where, and how. The lake remembers `field`, `playPage`, `keepField`,
 * `keepSongField`, `dropField`, `extraColumn`, `repairText`, `retain` and `delta` from the last run that gave them. An empty list unsets one. It
 * remembers a built-in `adapter` too, but an adapter file must be given to every run.
 */
export interface EtlOptions
  extends RunOptions, InputLocations, MappingFlags, Partial<TableOptions> {
  /** The lake. */
  output: string;
  /** How many records of each input may be rejected: a count, or a share such as `"5%"`. */
  maxRejects?: number | string;
  /**
   * What to do about rows that are in the lake and have vanished from the input. The lake remembers
   * `keep` until a run gives another value. Otherwise the default is `stop`.
   */
  missingInput?: "stop" | "keep" | "drop";
  /** Globs for the vanished inputs whose rows are to be removed. */
  dropInput?: string[];
  /** Globs for the files that are not to be read. */
  exclude?: string[];
  /** What to do about a file that cannot be read. The default is `stop`. */
  badFiles?: "stop" | "skip";
  /** Repair double-encoded UTF-8, such as `BjÃ¶rk`, in the tables. `false` stops that. */
  repairText?: boolean;
  /** Add `extra` to `events`: the keys that no column took, as JSON. `false` removes it. */
  extraColumn?: boolean;
  /** Days that an earlier version of the lake is kept. At first it is 7. */
  retain?: number;
  /** Also keep the tables as Delta tables, in `delta/TABLE`. `false` stops that. */
  delta?: boolean;
  /** Read every input and rewrite every file. */
  full?: boolean;
  /** Publish even if the audit finds that rows or values would be lost. */
  acceptLoss?: boolean;
  /** Make the plan, and write nothing. */
  dryRun?: boolean;
  /** Remove files from the table folders that sparkify did not write. */
  overwrite?: boolean;
  engine?: "polars" | "spark";
  spark?: SparkOptions;
}

function rejectLimit(value?: number | string): RejectLimit {
  if (value === undefined) return DEFAULT_REJECT_LIMIT;
  const text = String(value);
  if (/^\d+$/.test(text)) return { count: Number(text) };
  if (/^\d*\.?\d+%$/.test(text) && parseFloat(text) <= 100) return { percent: parseFloat(text) };
  throw new UsageError(`--max-rejects is a count or a percentage, as in 50 or 1%, not "${text}".`);
}

const SECRET_SETTING = /(secret|password|token|[._](secret|access)[._]key(_id)?)$/i;

function refuseSecrets(conf: Record<string, string>): void {
  const key = Object.keys(conf).find((key) => SECRET_SETTING.test(key));
  if (!key) return;
  throw new UsageError(
    `--spark-conf ${key} would show a secret in the list of processes. ` +
      "Give AWS keys in the environment or dl.cfg, and other secrets in spark-defaults.conf.",
  );
}

const PLAYS_PER_FILE = "spark.sparkify.playsPerFile";

function playsPerFile(value?: string): number | undefined {
  if (value === undefined) return undefined;
  if (/^[1-9]\d{0,8}$/.test(value)) return Number(value);
  throw new UsageError(`${PLAYS_PER_FILE} is a whole number from 1 up, not "${value}".`);
}

/** Checks the options that apply to this run alone, and fills in their defaults. */
export function settingsOf(
  options: EtlOptions,
): { rules: Rules; engine: "polars" | "spark"; playsPerFile?: number } {
  const { conf = {}, staged } = options.spark ?? {};
  refuseSecrets(conf);
  if (staged !== undefined && options.engine !== "spark") {
    throw new UsageError("--staged needs --engine spark.");
  }
  if (staged !== undefined && !new RegExp(`^${RUN_ID}$`).test(staged)) {
    throw new UsageError(`--staged takes the id that --emit-sql printed, not "${staged}".`);
  }
  return {
    rules: {
      full: !!options.full,
      acceptLoss: !!options.acceptLoss,
      missingInput: choose("missing-input", ["stop", "keep", "drop"], options.missingInput),
      dropInput: options.dropInput ?? [],
      badFiles: choose("bad-files", ["stop", "skip"], options.badFiles),
      maxRejects: rejectLimit(options.maxRejects),
    },
    engine: choose("engine", ["polars", "spark"], options.engine),
    playsPerFile: options.engine === "spark" ? playsPerFile(conf[PLAYS_PER_FILE]) : undefined,
  };
}
