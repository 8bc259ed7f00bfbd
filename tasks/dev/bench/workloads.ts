/** The benchmark's inputs. Each is made once, and kept for later runs. */
import { hash } from "node:crypto";
import { Buffer } from "node:buffer";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import pl from "nodejs-polars";
import { makeTracks, type Track } from "../../../lib/commands/generate/catalog.ts";
import { type Recipe, writeLogs, writeSongFiles } from "../../../lib/commands/generate/generate.ts";
import { unlessAbsent } from "../../../lib/support/missing_files.ts";
import { diskStore } from "../../../lib/support/storage/disk.ts";
import { append } from "../../../lib/support/storage/spool.ts";
import { CATALOG_FILE, sampleCatalog, writeCatalog } from "./large_catalog.ts";
import { writeCrowdedDays, writeOneLog } from "./log_shapes.ts";

interface LoadRecipe extends Recipe {
  /** Whether the catalog is one file, and not a file for each song. */
  oneCatalogFile?: boolean;
  /** Writes the logs in another way than `generate` does. Its name is part of the folder's. */
  writeLogs?: typeof writeOneLog;
}

const STANDARD: LoadRecipe = {
  seed: 1,
  events: 2_000_000,
  songs: 15_000,
  users: 10_000,
  days: 30,
  start: "2018-11-01",
};

/** How each load differs from the standard one. */
const LOADS = {
  "standard": {},
  "many-events": { events: 20_000_000, days: 300 },
  "many-songs": { songs: 150_000 },
  "large-day": { days: 1 },
  "huge-day": { events: 10_000_000, days: 1 },
  // The histories have days of one size, and end on the same one.
  "long-history": { days: 1000, start: "2016-03-06" },
  "short-history": { events: 60_000 },
  "usual-catalog": { events: 200_000, oneCatalogFile: true },
  "large-catalog": { events: 200_000, songs: 1_000_000, oneCatalogFile: true },
  "huge-catalog": { events: 200_000, songs: 10_000_000, oneCatalogFile: true },
  "song-files": { events: 200_000, songs: 400_000 },
  "many-users": { events: 20_000_000, users: 200_000, days: 300, writeLogs: writeCrowdedDays },
  "quiet-years": {
    events: 153_000,
    users: 5,
    days: 3650,
    start: "2014-01-01",
    oneCatalogFile: true,
    writeLogs: writeOneLog,
  },
  "tiny": { events: 100, songs: 5, users: 5, days: 1 },
} satisfies Record<string, Partial<LoadRecipe>>;

export type Load = keyof typeof LOADS;

type Rewrite = (lines: string[]) => string | Uint8Array;

const eachLine = (rewrite: (line: string, n: number) => string): Rewrite => (lines) =>
  lines.map((line, n) => `${rewrite(line, n)}\n`).join("");

const asIs = eachLine((line) => line);

function batches(lines: string[], size: number): string[] {
  const count = Math.ceil(lines.length / size);
  return Array.from({ length: count }, (_, n) => lines.slice(n * size, (n + 1) * size).join());
}

function frameOf(lines: string[]): pl.DataFrame {
  return pl.readJSON(Buffer.from(lines.join("\n")), {
    format: "lines",
    inferSchemaLength: lines.length,
  });
}

/** A UUID that looks random, and is the same in every run. */
function uuidOf(text: string): string {
  return hash("md5", text).replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/** Other ways to write each log of the standard load. The catalog stays as it is. */
const LOG_FORMATS = {
  "one-file": asIs,
  "gzip": (lines) => gzipSync(asIs(lines)),
  "firehose": (lines) => lines.join(""),
  "array": (lines) => `[${lines.join()}]`,
  "pretty": eachLine((line) => JSON.stringify(JSON.parse(line), null, 2)),
  "in-object": eachLine((line, n) => `{"topic":"events","offset":${n},"value":${line}}`),
  "in-array": (lines) => eachLine((batch) => `{"Records":[${batch}]}`)(batches(lines, 500)),
  "in-string": eachLine((log) => JSON.stringify({ stream: "stdout", log })),
  "other-keys": eachLine((line) => {
    const { ts, length, userId, ...rest } = JSON.parse(line);
    return JSON.stringify({ ...rest, time: ts, duration: length, user: { id: userId } });
  }),
  "unread-keys": eachLine((line, n) => {
    const { userId, itemInSession } = JSON.parse(line);
    const unread = {
      requestId: uuidOf(line),
      device: { os: ["ios", "android", "web"][userId % 3], version: `4.${userId % 20}.1` },
      bitrate: [96, 160, 320][n % 3],
      shuffle: itemInSession % 2 === 0,
      source: ["playlist", "search", "radio", "album"][n % 4],
    };
    return `${line.slice(0, -1)},${JSON.stringify(unread).slice(1)}`;
  }),
  "csv": (lines) => frameOf(lines).writeCSV(),
  // As a warehouse exports it, with a timestamp in place of a number.
  "parquet": (lines) =>
    frameOf(lines).withColumn(pl.col("ts").cast(pl.Datetime("ms"))).writeParquet({
      compression: "snappy",
    }),
} satisfies Record<string, Rewrite>;

export type LogFormat = keyof typeof LOG_FORMATS;

const ENDINGS: Partial<Record<LogFormat, string>> = {
  gzip: ".json.gz",
  csv: ".csv",
  parquet: ".parquet",
};

/** The options that read the format `other-keys`. */
export const OTHER_KEYS: string[] = ["ts=time", "length=duration", "userId=user.id"]
  .flatMap((field) => ["--field", field]);

async function makeOnce(
  folder: string,
  make: (partial: string) => Promise<unknown>,
): Promise<string> {
  if (unlessAbsent(() => Deno.statSync(folder))) return folder;
  console.error(`Making ${folder}`);
  const partial = `${folder}.partial`;
  unlessAbsent(() => Deno.removeSync(partial, { recursive: true }));
  await make(partial);
  Deno.renameSync(partial, folder);
  return folder;
}

export class Workloads {
  /** `scale` multiplies the events, songs and users of every load. Their days stay. */
  constructor(private root: string, private scale: number) {}

  scaled(size: number): number {
    return Math.max(5, Math.round(size * this.scale));
  }

  recipe(load: Load): LoadRecipe {
    const recipe = { ...STANDARD, ...LOADS[load] };
    for (const size of ["events", "songs", "users"] as const) {
      recipe[size] = this.scaled(recipe[size]);
    }
    return recipe;
  }

  load(load: Load): Promise<string> {
    const recipe = this.recipe(load);
    const name = `${recipe.events}-events-${recipe.days}-days-${recipe.songs}-songs` +
      (recipe.oneCatalogFile ? "-in-one-file" : "") +
      (recipe.users === this.scaled(STANDARD.users) ? "" : `-${recipe.users}-users`) +
      (recipe.writeLogs ? `-${recipe.writeLogs.name}` : "");
    return makeOnce(join(this.root, name), async (folder) => {
      const store = diskStore(folder);
      const tracks = recipe.oneCatalogFile
        ? writeCatalog(folder, recipe)
        : await writeSongFiles(store, recipe);
      await (recipe.writeLogs ?? writeLogs)(store, recipe, tracks);
    });
  }

  /** The tracks that the listeners of a load choose from. */
  tracks(load: Load): Track[] {
    const recipe = this.recipe(load);
    return recipe.oneCatalogFile ? sampleCatalog(recipe) : makeTracks(recipe.seed, recipe.songs);
  }

  /** The standard load with its catalog in one file. Its logs are hard links, listed like files. */
  async eventsAlone(): Promise<string> {
    const standard = await this.load("standard");
    return makeOnce(`${standard}-events-alone`, async (folder) => {
      const source = diskStore(standard);
      const songs: string[] = [];
      for (const { key } of await source.list("")) {
        if (key.startsWith("song_data")) {
          songs.push(Deno.readTextFileSync(source.locate(key)));
        } else {
          Deno.mkdirSync(dirname(join(folder, key)), { recursive: true });
          Deno.linkSync(source.locate(key), join(folder, key));
        }
      }
      await diskStore(folder).put(CATALOG_FILE, Buffer.from(asIs(songs)));
    });
  }

  async inFormat(format: LogFormat): Promise<string> {
    const standard = await this.load("standard");
    return makeOnce(`${standard}-${format}`, async (folder) => {
      const [source, target] = [diskStore(standard), diskStore(folder)];
      // A copy, as a link would be listed in another way than the standard load is.
      for (const { key } of await source.list("")) {
        const { bytes } = (await source.load(key))!;
        if (key.startsWith("song_data")) await target.put(key, bytes);
        else await putLog(folder, key, format, bytes);
      }
    });
  }

  async makeAll(): Promise<void> {
    for (const load of Object.keys(LOADS)) await this.load(load as Load);
    for (const format of Object.keys(LOG_FORMATS)) await this.inFormat(format as LogFormat);
    await this.eventsAlone();
  }
}

async function putLog(
  folder: string,
  key: string,
  format: LogFormat,
  ndjson: Uint8Array,
): Promise<void> {
  const bytes = Buffer.from(
    LOG_FORMATS[format](Buffer.from(ndjson).toString().trimEnd().split("\n")),
  );
  if (format !== "one-file") {
    const name = key.replace(/\.json$/, ENDINGS[format] ?? "$&");
    return await diskStore(folder).put(name, bytes);
  }
  Deno.mkdirSync(join(folder, "log_data"), { recursive: true });
  append(join(folder, "log_data/events.json"), bytes);
}
