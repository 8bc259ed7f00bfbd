/**
 * The input schemas of the event logs and the song catalog: which keys their records have, and the
 * column and type that each key becomes.
 */

/**
 * What a value must be to fill its column. A `time` is an instant, kept as epoch milliseconds. Kept
 * fields are less strict: `anyText` takes every JSON value, and `anyTime` every year. An `id` is a
 * 64-bit whole number, or text that is hashed to one.
 */
export type FieldType =
  | "text"
  | "anyText"
  | "int32"
  | "int64"
  | "id"
  | "double"
  | "boolean"
  | "time"
  | "anyTime";

/** What a reject's message says that a value of each type must be. */
export const EXPECTED: Record<FieldType, string> = {
  text: "text",
  anyText: "text",
  int32: "a 32-bit whole number",
  int64: "a 64-bit whole number",
  id: "a whole number or text",
  double: "a number",
  boolean: "true or false",
  time: "a time in the years 2000 to 2099",
  anyTime: "a time",
};

export interface Field {
  /** The key as the service writes it. Letter case, `_`, `-` and spaces don't matter. */
  key: string;
  column: string;
  type: FieldType;
  /** If set, a record without this value is rejected, for this reason. */
  required?: RejectReason;
  /**
   * Set if loggers use this key too, so that having it does not suggest that an object is a record.
   */
  commonplace?: boolean;
  /**
   * Set if only the `events` table needs it. Many services have no such key, or use it for
   * something else, so it never causes a reject or a warning that it is missing.
   */
  auxiliary?: boolean;
  /** Set if many records leave it out, so that a file without it is not worth a warning. */
  sparse?: boolean;
  /** Set if it is read only when the mapping names it, as services use such keys in many ways. */
  optional?: boolean;
}

export type RejectReason =
  | "broken_json"
  | "broken_csv"
  | "not_an_object"
  | "bad_encoding"
  | "adapter_error"
  | "bad_value"
  | "bad_ts"
  | "no_song_id";

/** Describes one of the two inputs: the event logs or the song catalog. */
export interface InputSchema {
  name: "songs" | "logs";
  /** What messages call one of its records. */
  noun: "song" | "event";
  /** Its folder names, in order of preference. */
  folders: [string, string];
  fields: Field[];
  /** Keys that the source is known to have and no table uses. A run does not name them. */
  unused: string[];
  /** For events: those with this text in this field, in any letter case, are plays. */
  only?: { key: string; value: string };
}

export const SONG_INPUT: InputSchema = {
  name: "songs",
  noun: "song",
  folders: ["song_data", "song-data"],
  fields: [
    { key: "song_id", column: "song_id", type: "text", required: "no_song_id" },
    { key: "title", column: "title", type: "text" },
    { key: "duration", column: "duration", type: "double" },
    { key: "year", column: "year", type: "int32", sparse: true },
    { key: "artist_id", column: "artist_id", type: "text" },
    { key: "artist_name", column: "artist_name", type: "text" },
    { key: "artist_location", column: "artist_location", type: "text", sparse: true },
    { key: "artist_latitude", column: "artist_latitude", type: "double", sparse: true },
    { key: "artist_longitude", column: "artist_longitude", type: "double", sparse: true },
  ],
  unused: ["num_songs"],
};

export const LOG_INPUT: InputSchema = {
  name: "logs",
  noun: "event",
  folders: ["log_data", "log-data"],
  fields: [
    { key: "ts", column: "ts", type: "time", required: "bad_ts" },
    { key: "userId", column: "user_id", type: "text" },
    { key: "sessionId", column: "session_id", type: "id" },
    { key: "itemInSession", column: "item_in_session", type: "int32" },
    { key: "song", column: "played_title", type: "text" },
    { key: "artist", column: "played_artist", type: "text" },
    { key: "length", column: "played_seconds", type: "double" },
    { key: "level", column: "level", type: "text", commonplace: true },
    { key: "location", column: "location", type: "text" },
    { key: "userAgent", column: "user_agent", type: "text" },
    { key: "firstName", column: "first_name", type: "text" },
    { key: "lastName", column: "last_name", type: "text" },
    { key: "gender", column: "gender", type: "text" },
    { key: "page", column: "page", type: "text", auxiliary: true },
    { key: "auth", column: "auth", type: "text", auxiliary: true },
    { key: "method", column: "method", type: "text", auxiliary: true },
    { key: "status", column: "status", type: "int32", auxiliary: true },
    { key: "registration", column: "registration", type: "anyTime", auxiliary: true },
    { key: "trackId", column: "track_id", type: "text", optional: true },
    { key: "messageId", column: "message_id", type: "text", optional: true, commonplace: true },
  ],
  unused: [],
  only: { key: "page", value: "NextSong" },
};

/** Returns the form in which keys are compared: `userId`, `user_id` and `USER ID` are one key. */
export function normalizeKey(key: string): string {
  return key.toLowerCase().replace(/[_\- ]/g, "");
}

/**
 * Returns `events` or `songs`: the key with which `--field` says where a wrapper has the records.
 */
export function recordsKey({ noun }: InputSchema): string {
  return `${noun}s`;
}

/** The keys that `--field` takes, in their usual spelling. */
export function keysOf(schema: InputSchema): string[] {
  return [...schema.fields.map(({ key }) => key), recordsKey(schema)];
}

/** The column with the JSON text of whatever a record has that no other column has. */
export const EXTRA_COLUMN = "extra";

/**
 * The column that says where in its record a row's values were found, so that the record can be put
 * together again. It is a JSON object with the path of each column that was not read from its usual
 * key. For an id that was hashed it has a pair: the path, and the id as it came. Under the key `""`,
 * a record of CSV has its file's separator, and on further lines what the file had shown of its
 * conventions: `dmy`, `mdy`, `point`, `comma`, and `NULL` or `NA` for a missing value.
 */
export const READ_FROM_COLUMN = "read_from";
