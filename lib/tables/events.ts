/** The `events` fact table: everything that the service logged, of any page, plays included. */
import { withFreeNames } from "../mapping/field_mapping.ts";
import { type LazyFrame, pl, polarsType } from "../support/columns/polars.ts";
import { keptColumns, keptValue } from "./kept_fields.ts";
import {
  type ColumnDeclarations,
  declareColumns,
  type KeptColumn,
  type SchemaOptions,
  type Table,
} from "./schema.ts";
import { withYearAndMonth } from "./songplays.ts";

const EVENT_COLUMNS: ColumnDeclarations = {
  event_id: [
    "int64",
    "The time in epoch milliseconds times 1,000,000, plus the rank within that millisecond.",
  ],
  event_time: ["timestamp", "When the event happened, in UTC, to the millisecond."],
  page: ["string", "What the user did or saw, such as NextSong, Thumbs Up or Error."],
  user_id: [
    "string",
    "The user. Null if the event names none. A user with no play is not in users.",
  ],
  level: ["string", "The subscription level of the user at that time, such as free or paid."],
  auth: ["string", "Whether the user was signed in, such as Logged In or Logged Out."],
  method: ["string", "The HTTP method of the request."],
  location: ["string", "Where the user was, as it was logged."],
  user_agent: ["string", "The user agent of the browser or app, as it was logged."],
  session_id: [
    "int64",
    "The session's number, or a hash of its id if that is text. Users may share a number.",
  ],
  item_in_session: ["int32", "The position of the event in its session, counting every page."],
  status: ["int32", "The HTTP status of the response."],
  registration: ["timestamp", "When the user signed up, in UTC."],
  songplay_id: ["int64", "The row of songplays that this event is. Null if it is not one."],
};

const PARTITION_COLUMNS: ColumnDeclarations = {
  year: ["int32", "The year of event_time, in UTC."],
  month: ["int32", "The month of event_time, in UTC, from 1 to 12."],
};

const EXTRA: ColumnDeclarations = {
  extra: [
    "string",
    "As JSON, the keys that no column took and the values that did not fit. Null if there are none.",
  ],
};

/** Returns the kept fields by their names in `events`. A name that is taken gets `_kept` added. */
export function keptFieldsOfEvents(
  { keptFields = [], extraColumn }: SchemaOptions,
): [name: string, KeptColumn][] {
  const own = Object.keys({ ...EVENT_COLUMNS, ...extraColumn && EXTRA });
  return withFreeNames(keptFields, own).map(({ column }, n) => [column, keptFields[n]]);
}

export function eventsTable(options: SchemaOptions): Table<"events"> {
  const { unmatched, extraColumn } = options;
  const kept = keptFieldsOfEvents(options);
  const { columns, descriptions } = declareColumns({
    ...EVENT_COLUMNS,
    ...keptColumns(kept.map(([column, field]) => ({ ...field, column }))),
    ...extraColumn && EXTRA,
    ...PARTITION_COLUMNS,
  });
  return {
    name: "events",
    grain: "event",
    columns,
    descriptions,
    key: "event_id",
    references: ["songplays"],
    partitionBy: ["year", "month"],
    from: "events",
    transform(events) {
      const linked = unmatched === "drop" ? unlinkUnmatched(events) : events;
      const timed = withEventTimes(linked);
      const extended = timed.withColumns(
        ...kept.map(([name, field]) => keptValue(field).alias(name)),
      );
      return withYearAndMonth(extended).select(...Object.keys(columns));
    },
  };
}

/** Blanks the `songplay_id` of the plays that match no song, for when `songplays` leaves them out. */
export function unlinkUnmatched(events: LazyFrame): LazyFrame {
  const matches = pl.col("song_id").isNotNull();
  return events.withColumn(
    pl.when(matches).then(pl.col("songplay_id")).otherwise(pl.lit(null)).alias("songplay_id"),
  );
}

/** Adds `event_time`, and turns `registration` from epoch milliseconds into a timestamp. */
export function withEventTimes(events: LazyFrame): LazyFrame {
  return events.withColumns(
    pl.col("start_time").alias("event_time"),
    pl.col("registration").cast(polarsType("timestamp")),
  );
}
