/** The `songplays` fact table: every play, with the ids of the catalog's song if one matches. */
import { idColumns } from "../mapping/field_mapping.ts";
import { type LazyFrame, pl } from "../support/columns/polars.ts";
import { yearAndMonth } from "./expressions.ts";
import { keptColumns, withKeptFields } from "./kept_fields.ts";
import { buildLookup, matchCandidates, withSongs } from "./match.ts";
import {
  type ColumnDeclarations,
  declareColumns,
  type SchemaOptions,
  type Table,
  type TableOptions,
} from "./schema.ts";

const PLAY_COLUMNS: ColumnDeclarations = {
  songplay_id: [
    "int64",
    "The time in epoch milliseconds times 1,000,000, plus the rank within that millisecond.",
  ],
  start_time: ["timestamp", "When the play began, in UTC, to the millisecond."],
  user_id: ["string", "The user who listened. Null if the event names no user."],
  level: ["string", "The subscription level of the user at that time, such as free or paid."],
  song_id: ["string", "The song in the catalog that the play matches. Null if none does."],
  artist_id: [
    "string",
    "The artist of that song. Null if no song matches, or it has no artist id.",
  ],
  session_id: [
    "int64",
    "The session's number, or a hash of its id if that is text. Users may share a number.",
  ],
  location: ["string", "Where the user was, as it was logged."],
  user_agent: ["string", "The user agent of the browser or app, as it was logged."],
  item_in_session: ["int32", "The position of the event in its session, counting every page."],
  played_title: ["string", "The title that the event gives, whether or not a song matches."],
  played_artist: ["string", "The artist name that the event gives, whether or not a song matches."],
  played_seconds: ["double", "The length of the song in seconds, as the event gives it."],
};

/** Each of these is a column only if the field mapping gives its key. */
const ID_COLUMNS: ColumnDeclarations = {
  track_id: ["string", "The id of the track, as the event gives it, whether or not a song has it."],
  message_id: ["string", "The id that the service gave the event."],
};

const PARTITION_COLUMNS: ColumnDeclarations = {
  year: ["int32", "The year of start_time, in UTC."],
  month: ["int32", "The month of start_time, in UTC, from 1 to 12."],
};

export function songplaysTable(options: SchemaOptions): Table<"songplays"> {
  const { unmatched, keptFields = [] } = options;
  const { columns, descriptions } = declareColumns({
    ...PLAY_COLUMNS,
    ...Object.fromEntries(idColumns(options).map((name) => [name, ID_COLUMNS[name]])),
    ...keptColumns(keptFields),
    ...PARTITION_COLUMNS,
  });
  return {
    name: "songplays",
    grain: "play",
    columns,
    descriptions,
    key: "songplay_id",
    references: ["songs", "artists", "users", "time"],
    partitionBy: ["year", "month"],
    from: "plays",
    oneRowPerPlay: unmatched !== "drop",
    hasAllMatchedPlays: true,
    transform(plays) {
      const wanted = unmatched === "drop" ? dropUnmatched(plays) : plays;
      const extended = withKeptFields(wanted, keptFields);
      const dated = withYearAndMonth(extended);
      return dated.select(...Object.keys(columns));
    },
  };
}

/** Drops the plays that match no song. */
export function dropUnmatched(plays: LazyFrame): LazyFrame {
  return plays.filter(pl.col("song_id").isNotNull());
}

/** Adds the partition columns, `year` and `month`. */
export function withYearAndMonth(plays: LazyFrame): LazyFrame {
  return plays.withColumns(...yearAndMonth());
}

/** The `songplays` table: one row per play, with the ids of the song that it matches, if any. */
export function songplays(
  plays: LazyFrame,
  catalog: LazyFrame,
  options: Partial<Pick<TableOptions, "match" | "unmatched">> = {},
): LazyFrame {
  const candidates = matchCandidates(catalog);
  const lookup = buildLookup(candidates, options.match ?? "exact");
  const matched = withSongs(plays, lookup);
  return songplaysTable({ unmatched: options.unmatched }).transform(matched);
}
