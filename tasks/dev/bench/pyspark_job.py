"""The six tables from one PySpark job. Usage: spark-submit pyspark_job.py INPUT OUTPUT year-artist|none."""

import os
import sys

from pyspark.sql import SparkSession, Window
from pyspark.sql import functions as F

source, lake, songs_partition = sys.argv[1:4]
spark = (
    SparkSession.builder.config("spark.sql.session.timeZone", "UTC")
    .config("spark.sql.parquet.outputTimestampType", "TIMESTAMP_MILLIS")
    .config("spark.sql.shuffle.partitions", 2 * os.cpu_count())
    .config("spark.sql.files.openCostInBytes", 65536)
    .config("spark.sql.sources.parallelPartitionDiscovery.threshold", 100000)
    .config("spark.hadoop.mapreduce.fileoutputcommitter.algorithm.version", 2)
    .config("spark.hadoop.fs.file.impl", "org.apache.hadoop.fs.RawLocalFileSystem")
    .getOrCreate()
)


def read(folder, schema):
    frame = spark.read.schema(schema).option("recursiveFileLookup", True).json(f"{source}/{folder}")
    return frame.select(
        [F.nullif(name, F.lit("")).alias(name) if kind == "string" else name for name, kind in frame.dtypes]
    )


def first(frame, key, order):
    rank = F.row_number().over(Window.partitionBy(key).orderBy(order))
    return frame.withColumn("_rank", rank).where("_rank = 1").drop("_rank")


def up(*names):
    return [F.asc_nulls_last(name) for name in names]


def write(frame, table, *partitions):
    frame.write.partitionBy(*partitions).parquet(f"{lake}/{table}")


records = read(
    "song_data",
    "song_id string, title string, duration double, year int, artist_id string, artist_name string,"
    "artist_location string, artist_latitude double, artist_longitude double",
).fillna({"year": 0}).cache()
kept = first(records, "song_id", [F.desc("year"), *up("title", "artist_id", "duration", "artist_name")]).cache()
songs = kept.select("song_id", "title", "duration", "year", "artist_id")
if songs_partition == "none":
    write(songs.coalesce(1), "songs")
else:
    write(songs.repartition(os.cpu_count(), "year"), "songs", "year", "artist_id")

artists = kept.select("artist_id").dropna().distinct()
for columns in (["name"], ["location"], ["latitude", "longitude"]):
    votes = kept.select("artist_id", *[F.col(f"artist_{c}").alias(c) for c in columns]).dropna()
    shortest = [F.length(columns[0])] if len(columns) == 1 else []
    best = first(votes.groupBy(votes.columns).count(), "artist_id", [F.desc("count"), *shortest, *columns])
    artists = artists.join(F.broadcast(best.drop("count")), "artist_id", "left")
write(artists.coalesce(1), "artists")

is_play = F.coalesce(F.lower("page") == "nextsong", F.lit(False))
logged = read(
    "log_data",
    "ts long, page string, userId string, sessionId long, itemInSession int, song string, artist string,"
    "length double, level string, location string, userAgent string, firstName string, lastName string,"
    "gender string, auth string, method string, status int, registration double",
).withColumns({
    "song": F.when(is_play, F.col("song")),
    "artist": F.when(is_play, F.col("artist")),
    "other_page": F.when(~is_play, F.coalesce("page", F.lit(""))),
})
key = ["userId", "sessionId", "itemInSession", "song", "artist", "other_page"]
content = up("level", "location", "userAgent", "length", "firstName", "lastName", "gender")
content += up("page", "auth", "method", "status", "registration")
in_order = Window.partitionBy("ts").orderBy(up(*key)).rowsBetween(Window.unboundedPreceding, 0)
events = (
    first(logged.repartition("ts"), ["ts", *key], content)
    .withColumns({
        "event_id": F.col("ts") * 1000000 + F.row_number().over(in_order) - 1,
        "rank": F.when(is_play, F.count_if(is_play).over(in_order) - 1),
    })
    .withColumns({"songplay_id": F.col("ts") * 1000000 + F.col("rank"), "start_time": F.timestamp_millis("ts")})
    .withColumns({"year": F.year("start_time"), "month": F.month("start_time")})
    .cache()
)
event_rows = events.selectExpr(
    "event_id", "start_time AS event_time", "page", "userId AS user_id", "level", "auth", "method", "location",
    "userAgent AS user_agent", "sessionId AS session_id", "itemInSession AS item_in_session", "status",
    "timestamp_millis(bigint(registration)) AS registration", "songplay_id", "year", "month",
)
write(event_rows, "events", "year", "month")
plays = events.where("songplay_id IS NOT NULL")

lookup = (
    records.groupBy(F.col("title").alias("song"), F.col("artist_name").alias("artist"), F.col("duration").alias("length"))
    .agg(F.min("song_id").alias("song_id"))
    .join(F.broadcast(kept.select("song_id", "artist_id")), "song_id")
)
songplays = plays.join(F.broadcast(lookup), ["song", "artist", "length"], "left").selectExpr(
    "songplay_id", "start_time", "userId AS user_id", "level", "song_id", "artist_id",
    "sessionId AS session_id", "location", "userAgent AS user_agent", "itemInSession AS item_in_session",
    "song AS played_title", "artist AS played_artist", "length AS played_seconds", "year", "month",
)
write(songplays, "songplays", "year", "month")

time = plays.where("rank = 0").selectExpr(
    "start_time", "hour(start_time) AS hour", "day(start_time) AS day", "weekofyear(start_time) AS week",
    "weekday(start_time) AS weekday", "date_format(start_time, 'E') AS weekday_name", "year", "month",
)
write(time, "time", "year", "month")

last = plays.where("userId IS NOT NULL").groupBy("userId").agg(F.max("songplay_id").alias("songplay_id"))
users = plays.join(F.broadcast(last.select("songplay_id")), "songplay_id").selectExpr(
    "userId AS user_id", "firstName AS first_name", "lastName AS last_name", "gender", "level"
)
write(users.repartition(1), "users")
