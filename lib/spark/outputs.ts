/**
 * Writes the tables and the state to the staging folder, reads them back to check them, and lists
 * them. Spark names files as it likes, so each is written to a folder `part=...` of its own, and
 * gets its name in the lake as it is published.
 */
import { LOGS, SONGS } from "../extract/kinds.ts";
import { DAY_MS } from "../lake/layout.ts";
import {
  columnsOf,
  DIMENSIONS,
  HIVE_TYPES,
  PLAY_KEY,
  storedColumns,
  type Table,
  type TableName,
} from "../tables/schema.ts";
import { stateColumns } from "./records.ts";
import {
  cached,
  definitions,
  FILE_LOCATION,
  filesView,
  hadoopPath,
  noted,
  text,
  view,
  writeFolder,
} from "./sql.ts";

export type OutputName = TableName | "catalog" | "last-plays" | "plays" | "rejects";

/** A row of `report/files`. */
export interface FileRow {
  output: OutputName;
  location: string;
  bytes: number;
  rows: number;
  sha256: string;
  /** A day, with a number if the day has several files. */
  part?: string;
  /** The partition of a file of `songs`. */
  year?: number;
  artist_id?: string;
}

/** A row of `report/counts`. Failed checks are `faults`. The other counts are by `name`. */
export interface CountRow {
  what: "faults" | "plays" | "matched" | "carried";
  name: string;
  n: number;
}

interface Output {
  name: OutputName;
  columns: Record<string, string>;
  /** A view. If `parted`, it has a column `part`, and each of its values makes one file. */
  from: string;
  parted?: boolean;
  order: string;
}

const DAY = "date_format(timestamp_millis(ts), 'yyyy-MM-dd')";
const written = (name: string): string => `written_${name.replace("-", "_")}`;

/** A large day is cut into equal stretches of time, so that no one task has to write it. */
function byDay(from: string): string {
  const slice = `lpad(string(ts % ${DAY_MS} * files div ${DAY_MS}), 5, '0')`;
  return `(SELECT /*+ BROADCAST(days) */ ${from}.*, if(files = 1, date, date || '-' || ${slice}) AS part
  FROM ${from} JOIN days ON ts div ${DAY_MS} = day_number)`;
}

function songPart({ partitionBy }: Table): string {
  return `sha2(to_json(struct(${partitionBy.join(", ")})), 224)`;
}

function outputsOf(tables: Record<TableName, Table>): Output[] {
  const typed = (table: Table, columns = storedColumns(table)): Record<string, string> =>
    Object.fromEntries(columns.map((column) => [column, HIVE_TYPES[table.columns[column]]]));
  const of = (table: Table, from: string): Output => ({
    name: table.name,
    columns: typed(table),
    from,
    parted: table.partitionBy.length > 0,
    order: table.key,
  });
  const { songs, artists, users, time, songplays } = tables;
  const lastPlays = { ...typed(users, columnsOf(users)), songplay_id: "bigint" };
  const songRows = `(SELECT *, ${songPart(songs)} AS part FROM song_rows)`;
  return [
    of(songs, songs.partitionBy.length ? songRows : "song_rows"),
    of(artists, "artist_rows"),
    of(users, "user_rows"),
    of(time, byDay("time_rows")),
    of(songplays, byDay("songplay_rows")),
    { name: "catalog", columns: stateColumns(SONGS), from: "catalog", order: "song_id" },
    { name: "last-plays", columns: lastPlays, from: "user_rows", order: "user_id" },
    {
      name: "plays",
      columns: stateColumns(LOGS),
      from: byDay("events"),
      parted: true,
      order: "ts",
    },
  ];
}

function write({ name, columns, from, parted, order }: Output, id: string, out: string): string[] {
  const location = `${out}/${name}`;
  const names = Object.keys(columns).join(", ");
  const options = { recursiveFileLookup: "true" };
  // Only a table can be written in parts. Its files stay when it is dropped.
  const table = `sparkify_${id.replace(/\W/g, "_")}_${name}`;
  const statements = parted
    ? [
      `CREATE TABLE IF NOT EXISTS ${table} (${definitions(columns)}, part string)
USING parquet OPTIONS ('__globPaths__' 'false') PARTITIONED BY (part)
LOCATION ${text(hadoopPath(location))}`,
      `INSERT OVERWRITE TABLE ${table}
SELECT ${names}, part FROM ${from} DISTRIBUTE BY part SORT BY part, ${order}`,
      `DROP TABLE ${table}`,
    ]
    : [writeFolder(
      location,
      "parquet",
      `SELECT ${names} FROM (SELECT /*+ REPARTITION(1) */ * FROM ${from}) SORT BY ${order}`,
    )];
  return [
    noted(`Write ${name}`, statements[0]),
    ...statements.slice(1),
    filesView(written(name), {
      format: "parquet",
      location,
      columns: definitions(columns),
      options,
    }),
  ];
}

/** The checks of `lib/lake/checks.ts`, and the counts that the manifest keeps. */
function counts(tables: Table[]): string {
  const count = (what: CountRow["what"], name: string, from: string, n = "count(*)"): string =>
    `SELECT '${what}' AS what, ${name} AS name, ${n} AS n FROM ${from}`;
  const keysOf = ({ name }: Table): string => name === "songs" ? "song_files" : written(name);
  const playKey = PLAY_KEY.join(", ");
  return [
    ...tables.map((table) =>
      count(
        "faults",
        `'a null or repeated ${table.key} in ${table.name}'`,
        keysOf(table),
        `count(*) - count(DISTINCT ${table.key})`,
      )
    ),
    ...DIMENSIONS.map((table) =>
      count(
        "faults",
        `'a ${table.key} of songplays that is not in ${table.name}'`,
        `(SELECT DISTINCT ${table.key} FROM written_songplays WHERE ${table.key} IS NOT NULL)
  LEFT ANTI JOIN ${keysOf(table)} USING (${table.key})`,
      )
    ),
    count("plays", DAY, "plays GROUP BY 2"),
    count("matched", "string(date(start_time))", "written_songplays GROUP BY 2", "count(song_id)"),
    count("carried", "'songs'", "(SELECT DISTINCT song_id FROM songs_carried)"),
    count("carried", "'logs'", `(SELECT DISTINCT ${playKey} FROM logs_carried)`),
  ].join("\nUNION ALL ");
}

function fileList(outputs: Output[], songs: Table, out: string): string {
  const rowsIn = [...outputs.map(({ name }) => name), "rejects"].map((name) =>
    name === "songs"
      ? "SELECT location FROM song_files"
      : `SELECT input_file_name() AS location FROM ${written(name)}`
  );
  const partitions = songs.partitionBy.length
    ? `LEFT JOIN (SELECT DISTINCT ${songPart(songs)} AS part, ${songs.partitionBy.join(", ")}
  FROM song_rows) USING (part)`
    : "";
  return `
WITH hashed AS (
  SELECT input_file_name() AS path, ${FILE_LOCATION} AS location,
    length AS bytes, sha2(content, 256) AS sha256
  FROM written_files
), named AS (
  SELECT *, split_part(substr(location, ${[...out].length + 2}), '/', 1) AS output,
    nullif(regexp_extract(location, '/part=([^/]+)/[^/]+$', 1), '') AS part
  FROM hashed
), counted AS (
  SELECT location AS path, count(*) AS n FROM (${rowsIn.join("\n    UNION ALL ")}) GROUP BY 1
)
SELECT output, location, bytes, coalesce(n, 0) AS rows, sha256${
    ["part", ...songs.partitionBy].map((column) => `, ${column}`).join("")
  }
FROM named LEFT JOIN counted USING (path) ${partitions}`;
}

export interface Destination {
  id: string;
  folder: string;
  playsPerFile: number;
}

export function writeAndCheck(tables: Record<TableName, Table>, to: Destination): string[] {
  const out = `${to.folder}/out`;
  const outputs = outputsOf(tables);
  return [
    cached(
      "days",
      `SELECT ts div ${DAY_MS} AS day_number, string(date_from_unix_date(int(day_number))) AS date,
  ceil(count(*) / ${to.playsPerFile}) AS files
FROM events GROUP BY 1`,
    ),
    ...outputs.flatMap((output) => write(output, to.id, out)),
    writeFolder(`${out}/rejects`, "json", "SELECT /*+ REBALANCE */ * FROM rejects"),
    filesView(written("rejects"), { format: "text", location: `${out}/rejects` }),
    filesView("written_files", {
      format: "binaryFile",
      location: out,
      options: { recursiveFileLookup: "true" },
    }),
    noted(
      "Check the files as they were written",
      cached("song_files", "SELECT song_id, input_file_name() AS location FROM written_songs"),
    ),
    view("counts", counts(Object.values(tables))),
    writeFolder(`${to.folder}/report/counts`, "json", "SELECT * FROM counts"),
    writeFolder(`${to.folder}/report/files`, "json", fileList(outputs, tables.songs, out)),
  ];
}
