/**
 * Where the notebooks get their data. They only read what their first cell names, and write to a
 * scratch folder. Nothing here takes a path to write to or to remove, so that editing a notebook's
 * paths cannot point these at a real lake.
 */
import { dirname, join } from "node:path";
import pl from "nodejs-polars";
import { MANIFEST } from "../lib/lake/layout.ts";
import { type MappingFlags, parseMapping, playPagesOf } from "../lib/mapping/field_mapping.ts";
import { type InputSchema, LOG_INPUT, SONG_INPUT } from "../lib/mapping/input_schema.ts";
import {
  etl,
  type Extracted,
  type InputLocations,
  type Lake,
  openLake,
  readCatalog,
  readEvents,
  type S3Options,
} from "../lib/mod.ts";
import { openStore } from "../lib/support/storage/location.ts";
import { openSpool, type Spool } from "../lib/support/storage/spool.ts";
import { withOtherPage } from "../lib/tables/distinct_events.ts";
import { MATCH_COLUMNS } from "../lib/tables/match.ts";
import { say } from "./show.ts";

/** Input as `etl` takes it, or a lake. A string is either, on disk or S3. */
export type Data = string | InputLocations & MappingFlags & { lake?: string; s3?: S3Options };

type Frame = pl.LazyDataFrame;
type ScratchInput = { songs?: string; logs: string };

const PLAY_PAGE = "NextSong";

let spool: Spool | undefined;

/**
 * Returns a new path in the scratch folder. If the kernel is stopped before `cleanUp`, the next
 * command or notebook removes that folder.
 */
function scratchPath(): string {
  return (spool ??= openSpool()).next("");
}

/** Removes all that the notebook made. */
export function cleanUp(): void {
  spool?.[Symbol.dispose]();
  spool = undefined;
}

async function resolved(data: Data): Promise<Exclude<Data, string>> {
  if (typeof data !== "string") return data;
  return await (await openStore(data)).stat(MANIFEST) ? { lake: data } : { input: data };
}

/**
 * Opens `data` if it is a lake. Otherwise builds a scratch lake from it, with any garbled text
 * repaired, and opens that.
 */
export async function lakeOf(data: Data): Promise<Lake> {
  const { lake, ...input } = await resolved(data);
  if (lake) return openLake(lake, input.s3);
  const output = scratchPath();
  await etl({ ...input, output, repairText: true });
  return openLake(output);
}

/**
 * Writes records as the service does, in a new folder. An empty catalog is left out, as `etl` would
 * refuse it.
 */
async function writeInput(catalog: Frame, events: Frame): Promise<ScratchInput> {
  const folder = scratchPath();
  async function write({ folders, fields }: InputSchema, rows: Frame): Promise<string> {
    const path = join(folder, folders[0]);
    Deno.mkdirSync(path, { recursive: true });
    const keys = fields.filter(({ optional }) => !optional)
      .map(({ key, column }) => pl.col(column).alias(key));
    (await rows.select(...keys).collect()).writeJSON(join(path, "all.json"), { format: "lines" });
    return path;
  }
  const logs = await write(LOG_INPUT, events);
  const hasSongs = (await catalog.head(1).collect()).height > 0;
  return hasSongs ? { songs: await write(SONG_INPUT, catalog), logs } : { logs };
}

/** Returns a lake's events with the columns that the logs have. */
function loggedEvents(lake: Lake): Frame {
  const millis = (column: string): pl.Expr => pl.col(column).cast(pl.Int64);
  const plays = lake.songplays.withColumns(
    millis("start_time").alias("ts"),
    pl.lit(PLAY_PAGE).alias("page"),
  );
  const names = lake.users.drop("level");
  const withNames = (rows: Frame): Frame => rows.join(names, { on: "user_id", how: "left" });

  // A lake that an earlier release wrote has no `events` until its next run.
  if (!Object.keys(lake).includes("events")) {
    const unknown = ["auth", "method", "status", "registration"]
      .map((name) => pl.lit(null).cast(pl.String).alias(name));
    return withNames(plays.withColumns(...unknown));
  }
  const played = plays.select("songplay_id", "page", ...MATCH_COLUMNS).rename({ page: "as_play" });
  return withNames(lake.events.join(played, { on: "songplay_id", how: "left" })).withColumns(
    millis("event_time").alias("ts"),
    millis("registration"),
    pl.col("as_play").fillNull(pl.col("page")).alias("page"),
  );
}

function inputFrom(lake: Lake): Promise<ScratchInput> {
  const { songs, artists } = lake;
  const described = artists.columns.filter((name) => name !== "artist_id")
    .map((name) => pl.col(name).alias(`artist_${name}`));
  return writeInput(
    songs.join(artists.select("artist_id", ...described), { on: "artist_id", how: "left" }),
    loggedEvents(lake),
  );
}

/** Gives the plays, and no other event, the page `NextSong`, whatever the service calls them. */
function withUsualPlayPage(events: Frame, flags: MappingFlags): Frame {
  const other = pl.col("other_page");
  const page = pl.when(other.isNull()).then(pl.lit(PLAY_PAGE))
    .when(other.str.toLowerCase().eq(pl.lit(PLAY_PAGE.toLowerCase())))
    .then(pl.lit(`${PLAY_PAGE} (not a play)`))
    .otherwise(pl.col("page"));
  return withOtherPage(events, playPagesOf(parseMapping(flags)))
    .withColumn(page.alias("page")).drop("other_page");
}

/** The song catalog, and the events of every page. A play's page is always `NextSong`. */
export type Records = Record<"catalog" | "logs", Extracted>;

/**
 * Returns the records of `data`, in memory. For a lake they are rebuilt from its tables, because
 * its logs may have expired.
 */
export async function recordsOf(data: Data): Promise<Records> {
  const { lake, s3, ...given } = await resolved(data);
  if (lake) {
    say("This is a lake, so these records are made from its tables, and are clean.");
  }
  const input = lake ? await inputFrom(await openLake(lake, s3)) : given;
  const catalog = await readCatalog(input, s3);
  if (!catalog.files) say("There is no catalog, so whatever is made from it is empty.");
  const logs = await readEvents(input, s3);
  return { catalog, logs: { ...logs, rows: withUsualPlayPage(logs.rows, lake ? {} : given) } };
}

/** Returns the first lines of the first file that these records came from. */
export async function firstLines(data: Data, { rows }: Extracted, lines: number): Promise<string> {
  const [file] = (await rows.select("source").sort("source").head(1).collect()).getColumn("source");
  const store = typeof file === "string" && await openStore(file, (await resolved(data)).s3);
  const entry = store && await store.stat("");
  if (!store || !entry) return "There is no file to show.";
  const text = new TextDecoder().decode(await store.read(entry, 0, Math.min(entry.size, 1500)));
  return text.includes("\0") || /\ufffd./.test(text.slice(0, 200))
    ? "This file is compressed, or not in UTF-8."
    : text.split("\n").slice(0, lines).join("\n");
}

/**
 * A scratch copy of the usable records and a folder for their lake, with ways to change and damage
 * them.
 */
export interface Sandbox {
  locations: Readonly<ScratchInput & { output: string }>;
  /** The folder of the models, which exists once one has been written. */
  readonly models: string;
  /** Writes a file of the logs, or with no lines removes it. */
  setLog(name: string, ...lines: string[]): void;
  /** Writes the file of a model. */
  setModel(name: string, text: string): void;
  /** Writes the file of a check. */
  setCheck(name: string, sql: string): void;
  /** Cuts the file of `users` short. */
  damageUsers(): void;
  /** Returns a message with short names in place of the scratch folder's paths. */
  plain(message: string): string;
}

/** Returns the path of a file in a folder. No name can lead out of that folder. */
function fileIn(folder: string, name: string): string {
  Deno.mkdirSync(folder, { recursive: true });
  return join(folder, encodeURIComponent(name));
}

/** With no records, it has no catalog, and no log until one is written. */
export async function sandboxOf(records?: Records): Promise<Sandbox> {
  const input = records
    ? await writeInput(records.catalog.rows, records.logs.rows)
    : { logs: scratchPath() };
  const output = scratchPath();
  const models = scratchPath();
  return {
    locations: Object.freeze({ ...input, output }),
    models,
    setLog(name, ...lines) {
      const path = fileIn(input.logs, name);
      if (lines.length) Deno.writeTextFileSync(path, lines.map((line) => `${line}\n`).join(""));
      else Deno.removeSync(path);
    },
    setModel: (name, text) => Deno.writeTextFileSync(fileIn(models, name), text),
    setCheck: (name, sql) => Deno.writeTextFileSync(fileIn(join(models, "checks"), name), sql),
    damageUsers: () => Deno.truncateSync(join(output, "users/part-00000.snappy.parquet"), 100),
    plain: (message) => message.replaceAll(dirname(input.logs), "raw").replaceAll(output, "lake"),
  };
}
