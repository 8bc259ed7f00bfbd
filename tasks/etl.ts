/** The `etl` command, which builds or updates a lake. It turns flags and settings into options. */
import { join, resolve } from "node:path";
import { runEtl } from "../lib/commands/etl.ts";
import { isAdapterPath } from "../lib/mapping/adapter_code.ts";
import type { EtlOptions } from "../lib/run/options.ts";
import type { EtlSetup } from "../lib/run/plan_run.ts";
import { UsageError } from "../lib/support/errors.ts";
import { unlessAbsent } from "../lib/support/missing_files.ts";
import { shellWord } from "../lib/support/text.ts";
import { type Arguments, PROJECT } from "./cli/arguments.ts";
import { type Command, warn } from "./cli/command.ts";
import { grouped, OUTPUT_KEYS, S3_FLAGS } from "./cli/flags.ts";
import { summary } from "./cli/summary.ts";
import { runWriter, WRITING_FLAGS } from "./cli/writing.ts";

const SAMPLE = join(PROJECT, "data");

/** `./data`, or the project's sample when an installed command finds no input there. */
function defaultInput(): string {
  const names = unlessAbsent(() => [...Deno.readDirSync("data")]) ?? [];
  const here = names.some(({ name }) => /^(song|log)[-_]data/i.test(name));
  return here || Deno.build.standalone ? resolve("data") : SAMPLE;
}

function inputOf(args: Arguments): Pick<EtlOptions, "input" | "songs" | "logs"> {
  // `--input` outranks a config file's SONG_DATA and LOG_DATA.
  const [songs, logs] = ["songs", "logs"].map((name) =>
    args.rank(name) <= args.rank("input") ? args.location(name) : undefined
  );
  return {
    input: args.location("input") ?? (songs || logs ? undefined : defaultInput()),
    songs,
    logs,
  };
}

function lakeOf(args: Arguments): string {
  const output = args.all("output").at(-1);
  const lake = args.all("lake").at(-1);
  if (output && lake && args.location("output") !== args.location("lake")) {
    throw new UsageError("--output and --lake are two names for one option. Give one of them.");
  }
  return args.lake(args.rank("lake") < args.rank("output") ? "lake" : "output");
}

function sparkConf(args: Arguments): Record<string, string> {
  return Object.fromEntries(
    args.all("spark-conf").map((setting) => {
      const parts = /^([^=]+)=(.*)$/s.exec(setting);
      if (!parts) throw new UsageError("--spark-conf is KEY=VALUE.");
      return parts.slice(1);
    }),
  );
}

/** Reads `--NAME` and `--no-NAME`. If neither is set it is `undefined`, and the lake keeps its setting. */
function rememberedSwitch(args: Arguments, name: string): boolean | undefined {
  if (!args.on(`no-${name}`)) return args.text(name) ? args.on(name) : undefined;
  if (args.all(name).length) throw new UsageError(`Give --${name} or --no-${name}, not both.`);
  return false;
}

/** An empty `--play-page`, as from an unset shell variable, leaves the setting as it is. */
function playPageOf(args: Arguments): EtlOptions["playPage"] {
  const pages = args.list("play-page")?.filter(Boolean);
  return pages?.length ? pages : args.text("play-page");
}

function adapterOf(args: Arguments): string | undefined {
  const text = args.text("adapter");
  return text && isAdapterPath(text) ? args.location("adapter") : text;
}

function optionsOf(args: Arguments): EtlOptions {
  const sparkFlag = ["master", "spark-conf", "emit-sql", "staged"].find((f) => args.all(f).length);
  const engine = args.text("engine") ?? ((args.text("emit-sql") ?? args.text("staged")) && "spark");
  if (sparkFlag && engine !== "spark") throw new UsageError(`--${sparkFlag} needs --engine spark.`);
  return {
    ...inputOf(args),
    output: lakeOf(args),
    match: args.text("match"),
    unmatched: args.text("unmatched"),
    songsPartition: args.text("songs-partition"),
    repairText: rememberedSwitch(args, "repair-text"),
    maxRejects: args.text("max-rejects"),
    missingInput: args.text("missing-input"),
    dropInput: args.list("drop-input"),
    exclude: args.list("exclude"),
    badFiles: args.text("bad-files"),
    adapter: adapterOf(args),
    field: args.list("field"),
    playPage: playPageOf(args),
    keepField: args.list("keep-field"),
    keepSongField: args.list("keep-song-field"),
    dropField: args.list("drop-field"),
    extraColumn: rememberedSwitch(args, "extra-column"),
    retain: args.number("retain", { whole: false, min: 0 }),
    delta: rememberedSwitch(args, "delta"),
    full: args.on("full"),
    acceptLoss: args.on("accept-loss"),
    dryRun: args.on("dry-run"),
    overwrite: args.on("overwrite"),
    engine,
    spark: { master: args.text("master"), conf: sparkConf(args), staged: args.text("staged") },
  } as EtlOptions; // `etl` checks the choices
}

async function writeScript(
  args: Arguments,
  options: EtlOptions,
  setup: Partial<EtlSetup>,
): Promise<void> {
  const { emitScript } = await import("../lib/run/runners/spark/script.ts");
  const target = { file: args.location("emit-sql")!, s3a: /^s3a:/i.test(args.text("emit-sql")!) };
  const emitted = await emitScript({ ...options, s3: args.s3() }, setup, target);
  const { id, command, runtime, platform } = emitted;
  console.log(
    "%s",
    args.on("json") ? JSON.stringify(emitted) : [
      `The script needs ${runtime}, which is for executors on ${platform}.`,
      `Wrote the script. Run it with\n  ${command.map(shellWord).join(" ")}`,
      `Then publish its output: repeat this command, with --staged ${id} in place of --emit-sql.`,
    ].join("\n"),
  );
}

export const command: Command = {
  summary: "Builds the star schema from song and log data, or brings it up to date.",
  flags: {
    "input": {
      value: "LOCATION",
      help: "holds song_data and log_data (default: the sample in data/)",
      config: ["input_data", "input_path"],
    },
    "output": { value: "LOCATION", help: "the lake (default data/lake)", config: OUTPUT_KEYS },
    "lake": { value: "LOCATION", help: "the same as --output", config: [] },
    "dry-run": { help: "show the plan and write nothing" },
    "full": { help: "read all input and rewrite every file" },
    ...grouped("Choosing the input", {
      "songs": { value: "LOCATION", help: "the song catalog alone", config: ["song_data"] },
      "logs": { value: "LOCATION", help: "the event logs alone", config: ["log_data"] },
      "exclude": { value: "PATTERN", help: "do not read such files", config: [] },
    }),
    ...grouped("Reading another service's records", {
      "adapter": {
        value: "NAME|FILE",
        help: "spotify, lastfm, listenbrainz, segment, your own code, or none",
        config: [],
      },
      "field": {
        value: "KEY=PATH",
        help: "where to find a key; repeat for fallbacks; remembered until --field none",
        config: [],
      },
      "play-page": {
        value: "VALUE",
        help: "a play's page (default NextSong), or * for all; repeatable, remembered",
        config: [],
      },
      "keep-field": {
        value: "PATH[:TYPE]",
        help: "one more songplays column; remembered until --keep-field none",
        config: [],
      },
      "keep-song-field": {
        value: "PATH[:TYPE]",
        help: "one more songs column; remembered until --keep-song-field none",
        config: [],
      },
      "drop-field": {
        value: "PATH",
        help: "never store this unread key, or * for all; remembered until --drop-field none",
        config: [],
      },
    }),
    ...grouped("What the tables hold", {
      "match": { value: "HOW", help: "exact (default) or loose", config: [] },
      "unmatched": {
        value: "WHAT",
        help: "plays with no song: keep (default) or drop",
        config: [],
      },
      "songs-partition": { value: "BY", help: "year-artist (default), year or none", config: [] },
      "repair-text": { help: "repair double-encoded UTF-8 in the tables; remembered", config: [] },
      "no-repair-text": { help: "give the tables the text as it came again" },
      "extra-column": { help: "give events the unread keys as JSON; remembered", config: [] },
      "no-extra-column": { help: "take that column out of events again" },
    }),
    ...grouped("Bad, changed or missing input", {
      "max-rejects": {
        value: "N",
        help: "a count or a percentage (default 1%, and at least 10)",
        config: [],
      },
      "bad-files": { value: "WHAT", help: "unreadable files: stop (default) or skip", config: [] },
      "missing-input": {
        value: "WHAT",
        help: "vanished input: stop (default), drop, or keep, which is remembered",
        config: [],
      },
      "drop-input": {
        value: "PATTERN",
        help: "remove the rows of vanished input of this name",
        config: [],
      },
      "accept-loss": { help: "publish although the audit finds that data would be lost" },
    }),
    ...grouped("The lake's versions and files", {
      "retain": {
        value: "DAYS",
        help: "how long earlier versions are kept (default 7); remembered",
        config: [],
      },
      "delta": { help: "also keep the tables as Delta tables, in delta/; remembered", config: [] },
      "no-delta": { help: "stop updating the Delta tables" },
      "overwrite": { help: "delete others' files from the table folders" },
    }),
    ...grouped("Spark", {
      "engine": { value: "NAME", help: "polars (default) or spark", config: [] },
      "master": {
        value: "URL",
        help: "Spark's master, such as yarn or spark://host:7077",
        config: [],
      },
      "spark-conf": { value: "KEY=VALUE", help: "a Spark setting; may be repeated" },
      "emit-sql": { value: "FILE", help: "write the Spark SQL script instead of running it" },
      "staged": { value: "ID", help: "publish what that script has written" },
    }),
    ...WRITING_FLAGS,
    ...S3_FLAGS,
  },
  examples: [
    "",
    "--input ~/raw --output ~/lake --match loose",
    "--input s3://raw --output s3://analytics/lake --missing-input keep",
    "--input ~/raw --lake ~/lake --field userId=user.id --field ts=time --keep-field device",
    "--logs my_spotify_data.zip --adapter spotify --output music",
    "--engine spark --master yarn --input s3://raw --output s3://analytics/lake",
  ],
  run(args) {
    const options = optionsOf(args);
    for (const message of args.misspelledKeyWarnings()) warn(`Warning: ${message}`);
    const named = ["input", "songs", "logs"].some((name) => args.text(name));
    const setup = { unnamedInput: !named, sample: SAMPLE };
    if (args.text("emit-sql")) return writeScript(args, options, setup);
    return runWriter(args, (run) => runEtl({ ...options, ...run }, setup), summary);
  },
};
