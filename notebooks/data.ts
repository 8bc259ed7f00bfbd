/**
 * Where the notebooks get their data. They only read what their first cell names, and write to a
 * scratch folder. Nothing here takes a path to write to or to remove, so that editing a notebook's
 * paths cannot point these at a real lake.
 */
import { join } from "node:path";
import pl from "nodejs-polars";
import type { MappingFlags } from "../lib/input/field_mapping.ts";
import { type InputSchema, LOG_INPUT, SONG_INPUT } from "../lib/input/input_schema.ts";
import { MANIFEST } from "../lib/lake/layout.ts";
import {
  etl,
  type Extracted,
  type InputLocations,
  type Lake,
  openLake,
  readCatalog,
  readPlays,
  type S3Options,
} from "../lib/mod.ts";
import { openStore } from "../lib/storage/location.ts";
import { openSpool, type Spool } from "../lib/storage/spool.ts";

/** Input as `etl` takes it, or a lake. A string is either, on disk or S3. */
export type Data = string | InputLocations & MappingFlags & { lake?: string; s3?: S3Options };

type Frame = pl.LazyDataFrame;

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

/** Opens `data` if it is a lake. Otherwise builds a scratch lake from it, and opens that. */
export async function lakeOf(data: Data): Promise<Lake> {
  const { lake, ...input } = await resolved(data);
  if (lake) return openLake(lake, input.s3);
  const output = scratchPath();
  await etl({ ...input, output });
  return openLake(output);
}

/** Writes records as the service does, in a new folder that holds song_data and log_data. */
async function writeInput(catalog: Frame, plays: Frame): Promise<string> {
  const folder = scratchPath();
  async function write({ folders, fields, only }: InputSchema, rows: Frame): Promise<void> {
    Deno.mkdirSync(join(folder, folders[0]), { recursive: true });
    const keys = fields.filter(({ auxiliary, optional }) => !auxiliary && !optional).map((
      { key, column },
    ) => pl.col(column).alias(key));
    const page = only ? [pl.lit(only.value).alias(only.key)] : [];
    (await rows.select(...keys, ...page).collect())
      .writeJSON(join(folder, folders[0], "all.json"), { format: "lines" });
  }
  await write(SONG_INPUT, catalog);
  await write(LOG_INPUT, plays);
  return folder;
}

function inputFrom({ songs, artists, songplays, users }: Lake): Promise<string> {
  const described = artists.columns.filter((name) => name !== "artist_id")
    .map((name) => pl.col(name).alias(`artist_${name}`));
  return writeInput(
    songs.join(artists.select("artist_id", ...described), { on: "artist_id", how: "left" }),
    songplays.join(users, { on: "user_id", how: "left" })
      .withColumns(pl.col("start_time").cast(pl.Int64).alias("ts")),
  );
}

/**
 * Returns the songs and plays of `data`, in memory. For a lake they are rebuilt from its tables,
 * because its logs may have expired.
 */
export async function recordsOf(data: Data): Promise<Record<"catalog" | "events", Extracted>> {
  const { lake, s3, ...given } = await resolved(data);
  if (lake) {
    console.log("This is a lake, so these records are made from its tables, and are clean.");
  }
  const input = lake ? { input: await inputFrom(await openLake(lake, s3)) } : given;
  return { catalog: await readCatalog(input, s3), events: await readPlays(input, s3) };
}

/** Returns the first lines of the first file that these records came from. */
export async function firstLines(data: Data, { rows }: Extracted, lines: number): Promise<string> {
  const [file] = (await rows.select("source").sort("source").head(1).collect()).getColumn("source");
  const store = typeof file === "string" && await openStore(file, (await resolved(data)).s3);
  const entry = store && await store.stat("");
  if (!store || !entry) return "There is no such file.";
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
  locations: Readonly<{ input: string; output: string }>;
  /** Writes a file of the logs, or with no lines removes it. */
  setLog(name: string, ...lines: string[]): void;
  /** Cuts the file of `users` short. */
  damageUsers(): void;
  /** Returns a message with short names in place of the scratch folder's paths. */
  plain(message: string): string;
}

export async function sandboxOf(data: Data): Promise<Sandbox> {
  const { catalog, events } = await recordsOf(data);
  const input = await writeInput(catalog.rows, events.rows);
  const output = scratchPath();
  return {
    locations: Object.freeze({ input, output }),
    setLog(name, ...lines) {
      const path = join(input, "log_data", encodeURIComponent(name));
      if (lines.length) Deno.writeTextFileSync(path, lines.map((line) => `${line}\n`).join(""));
      else Deno.removeSync(path);
    },
    damageUsers: () => Deno.truncateSync(join(output, "users/part-00000.snappy.parquet"), 100),
    plain: (message) => message.replaceAll(input, "raw").replaceAll(output, "lake"),
  };
}
