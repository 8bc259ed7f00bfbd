/** `lib/tables` in SQL. It starts from the views `catalog` and `events`. */
import {
  PLAY_CONTENT,
  PLAY_KEY,
  SONG_CONTENT,
  type TableOptions,
  WEEKDAY_NAMES,
} from "../tables/schema.ts";
import { folds } from "./fold.ts";
import { ascending, cached, noted, stored, text, view } from "./sql.ts";

/** One row for each `key`: the first by `order`. */
function firstOfEach(from: string, key: string, order: string): string {
  return `SELECT * FROM (
  SELECT *, row_number() OVER (PARTITION BY ${key} ORDER BY ${order}) AS place FROM ${from}
) WHERE place = 1`;
}

const SONG_ROWS = firstOfEach(
  `(SELECT song_id, coalesce(year, 0) AS year, ${SONG_CONTENT.join(", ")} FROM catalog)`,
  "song_id",
  `year DESC, ${ascending(SONG_CONTENT)}`,
);

function commonest(columns: string[], ties: string): string {
  const votes = `(SELECT artist_id, ${columns.join(", ")}, count(*) AS votes FROM song_rows
    WHERE ${columns.map((column) => `${column} IS NOT NULL`).join(" AND ")} GROUP BY ALL)`;
  return `(${firstOfEach(votes, "artist_id", `votes DESC, ${ties}`)})`;
}

const ARTIST_ROWS = `
SELECT artist_id, artist_name AS name, artist_location AS location,
  artist_latitude AS latitude, artist_longitude AS longitude
FROM (SELECT DISTINCT artist_id FROM song_rows WHERE artist_id IS NOT NULL)
${
  [
    commonest(["artist_name"], "length(artist_name), artist_name"),
    commonest(["artist_location"], "length(artist_location), artist_location"),
    commonest(["artist_latitude", "artist_longitude"], "artist_latitude, artist_longitude"),
  ].map((chosen) => `LEFT JOIN ${chosen} USING (artist_id)`).join("\n")
}`;

/** Ids are ranked within a millisecond, so no task needs to see more plays than that. */
const PLAYS = `
SELECT *, timestamp_millis(ts) AS start_time,
  ts * 1000000 + row_number() OVER (PARTITION BY ts ORDER BY ${ascending(PLAY_KEY.slice(1))}) - 1
    AS songplay_id
FROM (${
  firstOfEach(
    `(SELECT ${[...PLAY_KEY, ...PLAY_CONTENT].join(", ")} FROM events DISTRIBUTE BY ts)`,
    PLAY_KEY.join(", "),
    ascending(PLAY_CONTENT),
  )
})`;

const CANDIDATES = `
SELECT DISTINCT song_id, song_rows.artist_id, catalog.title AS played_title,
  catalog.artist_name AS played_artist, catalog.duration
FROM catalog JOIN song_rows USING (song_id)
WHERE catalog.title IS NOT NULL AND catalog.artist_name IS NOT NULL`;

const HEARD = "played_title, played_artist, played_seconds";

const EXACT = `
SELECT played_title, played_artist, duration AS played_seconds,
  min(struct(song_id, artist_id)) AS song
FROM candidates WHERE duration IS NOT NULL GROUP BY ALL`;

function withFolded(from: string): string {
  return `(SELECT ${from}.*, t.folded AS folded_title, a.folded AS folded_artist FROM ${from}
    JOIN folds t ON t.spelling = played_title JOIN folds a ON a.spelling = played_artist)`;
}

function looseMatches(folder: string): string[] {
  const options = `(
  SELECT u.played_title, u.played_artist, played_seconds, duration, song_id, artist_id
  FROM ${withFolded("unmatched")} u
  JOIN ${withFolded("candidates")} USING (folded_title, folded_artist))`;
  const nearest = ascending(["abs(duration - played_seconds)", "song_id"]);
  return [
    cached(
      "unmatched",
      `SELECT DISTINCT ${HEARD} FROM plays LEFT ANTI JOIN exact USING (${HEARD})`,
    ),
    ...folds(
      `
SELECT DISTINCT explode(array(played_title, played_artist)) AS spelling
FROM (SELECT played_title, played_artist FROM unmatched
  UNION ALL SELECT played_title, played_artist FROM candidates)`,
      folder,
    ),
    ...stored(
      "matches",
      `SELECT * FROM exact UNION ALL
SELECT ${HEARD}, struct(song_id, artist_id) FROM (${firstOfEach(options, HEARD, nearest)})`,
      folder,
    ),
  ];
}

function songplayRows({ match, unmatched }: TableOptions): string {
  return `
SELECT p.*, song.song_id, song.artist_id
FROM plays p ${unmatched === "drop" ? "" : "LEFT "}JOIN ${match === "loose" ? "matches" : "exact"} m
ON p.played_title = m.played_title AND p.played_artist = m.played_artist
  AND p.played_seconds <=> m.played_seconds`;
}

const USER_ROWS = `
SELECT user_id, last.* FROM (
  SELECT user_id,
    max_by(struct(first_name, last_name, gender, level, songplay_id), songplay_id) AS last
  FROM plays WHERE user_id IS NOT NULL GROUP BY user_id)`;

const TIME_ROWS = `
SELECT ts, start_time, hour(start_time) AS hour, day(start_time) AS day,
  weekofyear(start_time) AS week, weekday(start_time) AS weekday,
  array(${WEEKDAY_NAMES.map(text).join(", ")})[weekday(start_time)] AS weekday_name
FROM plays WHERE songplay_id % 1000000 = 0`;

/** Makes `plays`, and a view for each table: `song_rows`, `artist_rows` and so on. */
export function tableViews(options: TableOptions, folder: string): string[] {
  return [
    noted("songs: the record of the latest year", cached("song_rows", SONG_ROWS)),
    noted("artists: the commonest values", view("artist_rows", ARTIST_ROWS)),
    noted("One row per play, with its id", cached("plays", PLAYS)),
    view("candidates", CANDIDATES),
    noted("One song for each title, artist and duration", cached("exact", EXACT)),
    ...options.match === "loose" ? looseMatches(folder) : [],
    noted("songplays", view("songplay_rows", songplayRows(options))),
    noted("users: as of their last play", cached("user_rows", USER_ROWS)),
    noted("time: the first play of each millisecond", view("time_rows", TIME_ROWS)),
  ];
}
