/** Spark and Athena mishandle unsigned and nanosecond types, so these are all that occur. */
export type ColumnType = "string" | "int32" | "int64" | "double" | "timestamp";

/** What Spark and Athena call each type. */
export const HIVE_TYPES: Record<ColumnType, string> = {
  string: "string",
  int32: "int",
  int64: "bigint",
  double: "double",
  timestamp: "timestamp",
};

export type TableName = "songplays" | "users" | "songs" | "artists" | "time";

/** The one declaration of a table, which the writer, the checks, the DDL and Spark all read. */
export interface Table {
  name: TableName;
  /** Every column in order. Partition columns come last. */
  columns: Record<string, ColumnType>;
  /** Unique, and never null. */
  key: string;
  partitionBy: string[];
}

/** The choices that change what the tables hold or how they are laid out. */
export interface TableOptions {
  /** `loose` also matches plays whose spelling or duration differs from the catalog's. */
  match: "exact" | "loose";
  /** `drop` leaves plays that match no song out of `songplays`. */
  unmatched: "keep" | "drop";
  /** How `songs` is partitioned. */
  songsPartition: "year-artist" | "year" | "none";
}

/** The values of each option. The first is its default. */
export const CHOICES = {
  match: ["exact", "loose"],
  unmatched: ["keep", "drop"],
  songsPartition: ["year-artist", "year", "none"],
} as const;

export const SONGPLAYS: Table = {
  name: "songplays",
  columns: {
    songplay_id: "int64",
    start_time: "timestamp",
    user_id: "string",
    level: "string",
    song_id: "string",
    artist_id: "string",
    session_id: "int64",
    location: "string",
    user_agent: "string",
    item_in_session: "int32",
    played_title: "string",
    played_artist: "string",
    played_seconds: "double",
    year: "int32",
    month: "int32",
  },
  key: "songplay_id",
  partitionBy: ["year", "month"],
};

export const USERS: Table = {
  name: "users",
  columns: {
    user_id: "string",
    first_name: "string",
    last_name: "string",
    gender: "string",
    level: "string",
  },
  key: "user_id",
  partitionBy: [],
};

export const SONGS: Table = {
  name: "songs",
  columns: {
    song_id: "string",
    title: "string",
    duration: "double",
    year: "int32",
    artist_id: "string",
  },
  key: "song_id",
  partitionBy: ["year", "artist_id"],
};

export const ARTISTS: Table = {
  name: "artists",
  columns: {
    artist_id: "string",
    name: "string",
    location: "string",
    latitude: "double",
    longitude: "double",
  },
  key: "artist_id",
  partitionBy: [],
};

export const TIME: Table = {
  name: "time",
  columns: {
    start_time: "timestamp",
    hour: "int32",
    day: "int32",
    week: "int32",
    weekday: "int32",
    weekday_name: "string",
    year: "int32",
    month: "int32",
  },
  key: "start_time",
  partitionBy: ["year", "month"],
};

/** `songplays` refers to each of these by that table's key. */
export const DIMENSIONS: Table[] = [SONGS, ARTISTS, USERS, TIME];

export const TABLE_NAMES: TableName[] = ["songplays", "users", "songs", "artists", "time"];

/** The five tables, with `songs` partitioned as chosen. */
export function tablesFor(
  { songsPartition }: Pick<TableOptions, "songsPartition">,
): Record<TableName, Table> {
  const depth = { "year-artist": 2, year: 1, none: 0 }[songsPartition];
  const songs = { ...SONGS, partitionBy: SONGS.partitionBy.slice(0, depth) };
  return { songplays: SONGPLAYS, users: USERS, songs, artists: ARTISTS, time: TIME };
}

export function columnsOf(table: Table): string[] {
  return Object.keys(table.columns);
}

/** The columns that are in a table's files. The others are in their paths. */
export function storedColumns(table: Table): string[] {
  return columnsOf(table).filter((column) => !table.partitionBy.includes(column));
}

/** Events that agree in these are one play, delivered twice. */
export const PLAY_KEY: string[] = [
  "ts",
  "user_id",
  "session_id",
  "item_in_session",
  "played_title",
  "played_artist",
];

/** Of events with one key, the one that sorts first by these is kept. */
export const PLAY_CONTENT: string[] = [
  "level",
  "location",
  "user_agent",
  "played_seconds",
  "first_name",
  "last_name",
  "gender",
];

/** Of records for one song and year, the one that sorts first by these is kept. */
export const SONG_CONTENT: string[] = [
  "title",
  "artist_id",
  "duration",
  "artist_name",
  "artist_location",
  "artist_latitude",
  "artist_longitude",
];

export const WEEKDAY_NAMES: string[] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
