"""The six tables from one DuckDB script. Usage: duckdb_job.py INPUT OUTPUT [year-artist|none]."""

import os
import sys

import duckdb

source, lake = (path.replace("'", "''") for path in sys.argv[1:3])
os.makedirs(f"{sys.argv[2]}/users")
os.makedirs(f"{sys.argv[2]}/artists")

if sys.argv[3:] == ["none"]:
    os.makedirs(f"{sys.argv[2]}/songs")
    songs_target = f"'{lake}/songs/part.parquet'"
else:
    songs_target = f"'{lake}/songs' (FORMAT parquet, PARTITION_BY (year, artist_id))"

duckdb.connect().execute(f"""
SET preserve_insertion_order = false;

CREATE TEMP TABLE records AS
SELECT song_id, nullif(title, '') AS title, duration, coalesce(year, 0) AS year,
  nullif(artist_id, '') AS artist_id, nullif(artist_name, '') AS name,
  nullif(artist_location, '') AS location, artist_latitude AS lat, artist_longitude AS lon
FROM read_json('{source}/song_data/**/*.json', format = 'nd', maximum_object_size = 65536, columns = {{
  song_id: 'TEXT', title: 'TEXT', duration: 'DOUBLE', year: 'INT', artist_id: 'TEXT',
  artist_name: 'TEXT', artist_location: 'TEXT', artist_latitude: 'DOUBLE', artist_longitude: 'DOUBLE'}});

CREATE TEMP TABLE kept AS SELECT DISTINCT ON (song_id) * FROM records
ORDER BY song_id, year DESC, title, artist_id, duration, name;

CREATE TEMP TABLE logged AS
SELECT ts, sessionId, itemInSession, length, status, registration::BIGINT AS registration,
  coalesce(lower(page) = 'nextsong', false) AS is_play,
  if(is_play, nullif(song, ''), NULL) AS song, if(is_play, nullif(artist, ''), NULL) AS artist,
  nullif(COLUMNS(['userId', 'level', 'location', 'userAgent', 'firstName', 'lastName', 'gender',
    'page', 'auth', 'method']), '')
FROM read_json('{source}/log_data/**/*.json*', format = 'nd', columns = {{
  ts: 'BIGINT', page: 'TEXT', userId: 'TEXT', sessionId: 'BIGINT', itemInSession: 'INT',
  song: 'TEXT', artist: 'TEXT', length: 'DOUBLE', level: 'TEXT', location: 'TEXT',
  userAgent: 'TEXT', firstName: 'TEXT', lastName: 'TEXT', gender: 'TEXT', auth: 'TEXT',
  method: 'TEXT', status: 'INT', registration: 'DOUBLE'}});

-- Most events have their millisecond to themselves. Only the others need a window.
CREATE TEMP TABLE crowded AS SELECT ts FROM logged GROUP BY ts HAVING count(*) > 1;
CREATE TEMP TABLE ranked AS
SELECT *, row_number() OVER in_order - 1 AS event_rank, count(*) FILTER (is_play) OVER in_order - 1 AS rank
FROM (SELECT DISTINCT ON (ts, userId, sessionId, itemInSession, song, artist, is_play, if(is_play, NULL, page)) *
  FROM logged SEMI JOIN crowded USING (ts)
  ORDER BY level, location, userAgent, length, firstName, lastName, gender, page, auth, method, status, registration)
WINDOW in_order AS (PARTITION BY ts ORDER BY userId, sessionId, itemInSession, song, artist, is_play, page NULLS FIRST);
CREATE TEMP VIEW events AS SELECT *, if(is_play, ts * 1000000 + rank, NULL) AS id, epoch_ms(ts) AS at_utc
FROM (SELECT *, 0 AS event_rank, 0 AS rank FROM logged ANTI JOIN crowded USING (ts) UNION ALL FROM ranked);
CREATE TEMP VIEW plays AS FROM events WHERE is_play;

COPY (
  SELECT ts * 1000000 + event_rank AS event_id, make_timestamptz(ts * 1000) AS event_time, page,
    userId AS user_id, level, auth, method, location, userAgent AS user_agent, sessionId AS session_id,
    itemInSession AS item_in_session, status, make_timestamptz(registration * 1000) AS registration,
    id AS songplay_id, year(at_utc) AS year, month(at_utc) AS month
  FROM events
) TO '{lake}/events' (FORMAT parquet, PARTITION_BY (year, month));

COPY (
  SELECT id AS songplay_id, make_timestamptz(ts * 1000) AS start_time, userId AS user_id, level, song_id,
    artist_id, sessionId AS session_id, location, userAgent AS user_agent, itemInSession AS item_in_session,
    song AS played_title, artist AS played_artist, length AS played_seconds,
    year(at_utc) AS year, month(at_utc) AS month
  FROM plays LEFT JOIN (
    SELECT m.*, artist_id FROM (SELECT title, name, duration, min(song_id) AS song_id FROM records GROUP BY ALL) m
    JOIN kept USING (song_id)
  ) ON song = title AND artist = name AND length = duration
) TO '{lake}/songplays' (FORMAT parquet, PARTITION_BY (year, month));

COPY (
  SELECT make_timestamptz(ts * 1000) AS start_time, hour(at_utc)::INT AS hour, day(at_utc)::INT AS day,
    weekofyear(at_utc)::INT AS week, (isodow(at_utc) - 1)::INT AS weekday,
    strftime(at_utc, '%a') AS weekday_name, year(at_utc) AS year, month(at_utc) AS month
  FROM plays WHERE rank = 0
) TO '{lake}/time' (FORMAT parquet, PARTITION_BY (year, month));

COPY (
  SELECT userId AS user_id, firstName AS first_name, lastName AS last_name, gender, level
  FROM plays WHERE id IN (SELECT max(id) FROM plays WHERE userId IS NOT NULL GROUP BY userId)
) TO '{lake}/users/part.parquet';

COPY (
  WITH names AS (
    SELECT DISTINCT ON (artist_id) artist_id, name FROM kept WHERE name IS NOT NULL
    GROUP BY 1, 2 ORDER BY count(*) DESC, length(name), name
  ), locations AS (
    SELECT DISTINCT ON (artist_id) artist_id, location FROM kept WHERE location IS NOT NULL
    GROUP BY 1, 2 ORDER BY count(*) DESC, length(location), location
  ), pairs AS (
    SELECT DISTINCT ON (artist_id) artist_id, lat AS latitude, lon AS longitude FROM kept
    WHERE lat + lon IS NOT NULL GROUP BY 1, 2, 3 ORDER BY count(*) DESC, lat, lon
  )
  FROM (SELECT DISTINCT artist_id FROM kept WHERE artist_id IS NOT NULL)
  LEFT JOIN names USING (artist_id) LEFT JOIN locations USING (artist_id) LEFT JOIN pairs USING (artist_id)
) TO '{lake}/artists/part.parquet';

COPY (SELECT song_id, title, duration, year, artist_id FROM kept)
TO {songs_target};
""")
