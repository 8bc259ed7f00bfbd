"""Compares a lake, as DuckDB and pyarrow read it, with the table rules written in DuckDB SQL.

Usage: oracle.py SONGS LOGS LAKE OPTIONS_JSON. Prints the differences as a JSON array.
"""

import json
import sys

import duckdb
import pyarrow as pa
import pyarrow.dataset as ds

songs, logs, lake = sys.argv[1:4]
options = json.loads(sys.argv[4])
db = duckdb.connect()
db.execute("SET TimeZone = 'UTC'")

db.execute(
    """CREATE TABLE records AS
    SELECT song_id, nullif(title, '') AS title, duration, coalesce(year, 0) AS year,
      nullif(artist_id, '') AS artist_id, nullif(artist_name, '') AS name,
      nullif(artist_location, '') AS location, artist_latitude AS lat, artist_longitude AS lon
    FROM read_json(? || '/**/*.json', format = 'unstructured', columns = {
      song_id: 'TEXT', title: 'TEXT', duration: 'DOUBLE', year: 'INT', artist_id: 'TEXT',
      artist_name: 'TEXT', artist_location: 'TEXT', artist_latitude: 'DOUBLE',
      artist_longitude: 'DOUBLE'})""",
    [songs],
)
db.execute(
    """CREATE TABLE logged AS
    SELECT ts, sessionId, itemInSession, length, status, registration::BIGINT AS registration,
      coalesce(page ILIKE 'nextsong', false) AS is_play,
      nullif(COLUMNS(['userId', 'song', 'artist', 'level', 'location', 'userAgent', 'firstName',
        'lastName', 'gender', 'page', 'auth', 'method']), '')
    FROM read_json(? || '/**/*.json', format = 'nd', columns = {
      ts: 'BIGINT', page: 'TEXT', userId: 'TEXT', sessionId: 'BIGINT', itemInSession: 'INT',
      song: 'TEXT', artist: 'TEXT', length: 'DOUBLE', level: 'TEXT', location: 'TEXT',
      userAgent: 'TEXT', firstName: 'TEXT', lastName: 'TEXT', gender: 'TEXT', auth: 'TEXT',
      method: 'TEXT', status: 'INT', registration: 'DOUBLE'})
    WHERE ts IS NOT NULL""",
    [logs],
)


def mended(text):
    for codec in ("latin-1", "cp1252"):
        try:
            once = text.encode(codec).decode("utf-8")
            return text if once == text else mended(once)
        except UnicodeError:
            pass
    return text


texts = db.sql(
    """FROM (SELECT unnest([song, artist]) AS text FROM logged
    UNION SELECT unnest([title, name]) FROM records) WHERE text IS NOT NULL"""
).to_arrow_table()["text"]
spellings = pa.table({"text": texts, "mended": [mended(text) for text in texts.to_pylist()]})

loose = options.get("match") == "loose"
drop = options.get("unmatched") == "drop"
db.execute(f"""
CREATE TABLE folds AS SELECT text, lower(trim(nfc_normalize(mended))) AS fold FROM spellings;

CREATE TABLE kept AS FROM records QUALIFY 1 = row_number() OVER (
  PARTITION BY song_id ORDER BY year DESC, title, artist_id, duration, name, location, lat, lon);

CREATE TABLE plays AS
SELECT *, to_timestamp(0) + to_milliseconds(ts) AS start_time, ts * 1000000 - 1 + row_number() OVER (
  PARTITION BY ts ORDER BY userId, sessionId, itemInSession, song, artist) AS id
FROM (FROM logged WHERE is_play QUALIFY 1 = row_number() OVER (
  PARTITION BY ts, userId, sessionId, itemInSession, song, artist
  ORDER BY level, location, userAgent, length, firstName, lastName, gender, page, auth, method, status,
    registration));

CREATE TABLE others AS SELECT * EXCLUDE (song, artist) FROM logged WHERE NOT is_play
QUALIFY 1 = row_number() OVER (PARTITION BY ts, userId, sessionId, itemInSession, page
  ORDER BY level, location, userAgent, length, firstName, lastName, gender, auth, method, status,
    registration);

CREATE TABLE songs AS SELECT song_id, title, duration, year, artist_id FROM kept;

CREATE TABLE artists AS
SELECT artist_id, name, location, pair[1] AS latitude, pair[2] AS longitude FROM (
  SELECT artist_id,
    (SELECT name FROM kept WHERE artist_id = a.artist_id AND name IS NOT NULL
      GROUP BY name ORDER BY count(*) DESC, length(name), name LIMIT 1) AS name,
    (SELECT location FROM kept WHERE artist_id = a.artist_id AND location IS NOT NULL
      GROUP BY location ORDER BY count(*) DESC, length(location), location LIMIT 1) AS location,
    (SELECT [lat, lon] FROM kept WHERE artist_id = a.artist_id AND lat + lon IS NOT NULL
      GROUP BY lat, lon ORDER BY count(*) DESC, lat, lon LIMIT 1) AS pair
  FROM (SELECT DISTINCT artist_id FROM kept WHERE artist_id IS NOT NULL) a);

CREATE TABLE users AS
SELECT userId AS user_id, firstName AS first_name, lastName AS last_name, gender, level
FROM plays WHERE userId IS NOT NULL QUALIFY 1 = row_number() OVER (PARTITION BY userId ORDER BY
  ts DESC, sessionId DESC NULLS FIRST, itemInSession DESC NULLS FIRST, song DESC NULLS FIRST,
  artist DESC NULLS FIRST);

CREATE TABLE time AS
SELECT DISTINCT start_time, hour(start_time)::INT AS hour, day(start_time)::INT AS day,
  weekofyear(start_time)::INT AS week, (isodow(start_time) - 1)::INT AS weekday,
  strftime(start_time, '%a') AS weekday_name, year(start_time)::INT AS year,
  month(start_time)::INT AS month
FROM plays;

CREATE TABLE songplays AS
WITH near AS (
  SELECT id, first(song_id ORDER BY abs(duration - length), song_id) AS song_id
  FROM plays JOIN folds pt ON pt.text = song JOIN folds pa ON pa.text = artist
  JOIN (SELECT records.*, rt.fold AS t, ra.fold AS a FROM records
    JOIN folds rt ON rt.text = title JOIN folds ra ON ra.text = name) r
    ON r.t = pt.fold AND r.a = pa.fold
  WHERE {loose} GROUP BY id
), found AS (
  SELECT plays.*, coalesce(
    (SELECT min(song_id) FROM records WHERE title = song AND name = artist AND duration = length),
    near.song_id) AS song_id
  FROM plays LEFT JOIN near USING (id)
)
SELECT id AS songplay_id, start_time, userId AS user_id, level, song_id, artist_id,
  sessionId AS session_id, found.location, userAgent AS user_agent,
  itemInSession AS item_in_session, song AS played_title, artist AS played_artist,
  length AS played_seconds, year(start_time)::INT AS year, month(start_time)::INT AS month
FROM found LEFT JOIN kept USING (song_id) WHERE song_id IS NOT NULL OR NOT {drop};

CREATE TABLE events AS
SELECT ts * 1000000 - 1 + row_number() OVER (PARTITION BY ts
    ORDER BY userId, sessionId, itemInSession, song, artist, is_play, page NULLS FIRST) AS event_id,
  to_timestamp(0) + to_milliseconds(ts) AS event_time, page, userId AS user_id, level, auth, method,
  location, userAgent AS user_agent, sessionId AS session_id, itemInSession AS item_in_session,
  status, to_timestamp(0) + to_milliseconds(registration) AS registration, songplay_id,
  year(event_time)::INT AS year, month(event_time)::INT AS month
FROM (FROM plays UNION ALL BY NAME FROM others)
LEFT JOIN (SELECT songplay_id FROM songplays) ON songplay_id = id;
""")

by_month = {"year": "INT", "month": "INT"}
partitions = {
    "songplays": by_month,
    "time": by_month,
    "events": by_month,
    "users": {},
    "artists": {},
    "songs": {"year-artist": {"year": "INT", "artist_id": "TEXT"}, "year": {"year": "INT"}, "none": {}}[
        options.get("songsPartition", "year-artist")
    ],
}

differences = []
for table, hive in partitions.items():
    expected = db.table(table)
    types = f", hive_types = {hive}" if hive else ""
    arrow_types = [(name, pa.int32() if kind == "INT" else pa.string()) for name, kind in hive.items()]
    by_arrow = ds.dataset(f"{lake}/{table}", partitioning=ds.partitioning(pa.schema(arrow_types), flavor="hive"))
    readers = {
        "DuckDB": db.sql(f"FROM read_parquet('{lake}/{table}/**/*.parquet', hive_partitioning = true{types})"),
        "pyarrow": db.from_arrow(by_arrow.to_table()),
    }
    stored = [name for name in expected.columns if name not in hive]
    if by_arrow.schema.names != stored + list(hive):
        differences.append(f"{table} has the columns {by_arrow.schema.names}")
    for name in {"start_time", "event_time", "registration"} & set(stored):
        if by_arrow.schema.field(name).type != pa.timestamp("ms", "UTC"):
            differences.append(f"{table}.{name} is {by_arrow.schema.field(name).type}")
    for reader, found in readers.items():
        found = found.select(*[f'"{name}"' for name in expected.columns])
        if found.types != expected.types:
            differences.append(f"{reader} finds the types {found.types} in {table}")
        for side, query in (("lacks", "expected EXCEPT ALL FROM found"), ("has", "found EXCEPT ALL FROM expected")):
            rows = db.sql(f"SELECT COLUMNS(*)::TEXT FROM (FROM {query}) LIMIT 3").fetchall()
            differences += [f"{reader}: {table} {side} {row}" for row in rows]
print(json.dumps(differences))
