import { deepStrictEqual, equal } from "node:assert/strict";
import fc from "fast-check";
import { startProxy } from "../../../tasks/dev/tools/proxy.ts";
import { ourRows, pythonAnswers } from "../../testing/answers.ts";
import { build, inputOf, play, song } from "../../testing/fixtures.ts";
import { localS3, s3Folder } from "../../testing/services.ts";
import { openLake } from "../open_lake.ts";
import { query } from "../query.ts";

const TIMES = [
  "2017-12-31T23:59:59.999",
  "2018-01-01",
  "2018-11-30T12:00",
  "2018-12-01",
  "2019-01-31T23:00",
];
const input = inputOf(
  [1997, 1997, 2018].map((year, n) => song({ year, song_id: `SO${n}`, artist_id: `AR${n}` })),
  TIMES.map((time) => play({ ts: Date.parse(time.includes("T") ? `${time}Z` : time) })),
);

Deno.test("no filter loses a row to the skipping of partitions", async () => {
  const any = fc.constantFrom;
  const sign = any("=", "<>", "<", "<=", ">", ">=");
  const words = (...parts) => fc.tuple(...parts).map((all) => all.join(" "));
  const instant = any(
    ...TIMES.map((time) => `'${time.length === 16 ? `${time}:00` : time}'`),
    "TIMESTAMPTZ '2018-12-01 08:00:00+09'",
  );
  const simple = fc.oneof(
    words(any("year", "year(start_time)", "month + 2006"), sign, any(2017, 2018, 2019)),
    words(
      any("month", "month(start_time)", "day(start_time)", "year % 12"),
      sign,
      any(1, 11, 12, 31),
    ),
    words(any("year * 100 + month", "month * 100 + year"), sign, any(201811, 3118)),
    words(any("start_time", "start_time::DATE", "date_trunc('month', start_time)"), sign, instant),
    words(any("start_time::TIMESTAMP", "start_time + INTERVAL 1 DAY"), sign, instant),
    words(any("start_time", "start_time NOT"), any("BETWEEN"), instant, any("AND"), instant),
    words(any("start_time IN (", "start_time NOT IN ("), instant, any(","), instant, any(")")),
    any(
      "month IN (1, 12)",
      "(year, month) = (2018, 12)",
      "level = 'year=1'",
      "hour(start_time) = 23",
      "month IS NULL",
    ),
  );
  const condition = fc.oneof(
    simple,
    words(any("", "NOT"), any("("), simple, any("AND", "OR"), simple, any(")")),
  );
  const from = fc.oneof(
    any("songplays"),
    any(
      "(SELECT * REPLACE (month AS year, year AS month) FROM songplays)",
      "(SELECT * RENAME (month AS year, year AS month) FROM songplays)",
      "(SELECT month, year, start_time, level FROM songplays) t(year, month)",
      "(SELECT year, month, start_time, '' AS level FROM time UNION ALL SELECT month, year, start_time, level FROM songplays)",
      "(FROM songplays ORDER BY start_time LIMIT 3)",
      "time LEFT JOIN songplays USING (start_time, year, month)",
    ),
  );
  const select = (rows, where) => `SELECT count(*), sum(year * month) FROM ${rows} WHERE ${where}`;
  const statements = [
    ...fc.sample(fc.tuple(from, condition), { seed: 15, numRuns: 70 }),
    ...new Set(fc.sample(from, { seed: 1, numRuns: 99 })).values()
      .map((rows) => [rows, "year * 100 + month = 3118"]),
  ].map((parts) => select(...parts));
  for (const where of fc.sample(condition, { seed: 16, numRuns: 20 })) {
    statements.push(select("events", where.replaceAll("start_time", "event_time")));
  }
  const { output } = await build({ input });
  const expected = await pythonAnswers(output, statements);
  for (const [n, sql] of statements.entries()) {
    deepStrictEqual([sql, await ourRows(output, sql)], [sql, expected[n].rows]);
  }
});

Deno.test("on S3, only the tables and partitions that are needed are fetched", async () => {
  const direct = await localS3();
  const { output } = await build({ input, output: s3Folder(), s3: direct });
  const fetched = new Set();
  await using proxy = await startProxy(direct.endpoint, ({ url }) => {
    const folder = /^(?:\/[^/]+){2}\/(.*)\/part-/.exec(decodeURIComponent(url))?.[1];
    const copy = /\/_meta\/catalog\/.*-rows-(\w+)\.parquet/.exec(url)?.[1];
    if (folder || copy) fetched.add(folder ?? `the copy of ${copy}`);
  });
  const s3 = { ...direct, endpoint: proxy.endpoint };
  async function assertReads(work, rows, ...folders) {
    fetched.clear();
    equal(await work(), rows);
    deepStrictEqual([...fetched].sort(), folders);
  }
  const count = (from, options) => async () =>
    (await ourRows(output, `SELECT count(*) FROM ${from}`, { s3, ...options }))[0][0];
  const DECEMBER = "songplays/year=2018/month=12";
  await assertReads(count("(DESCRIBE songplays)"), 15);
  await assertReads(count("users"), 1, "users");
  await assertReads(count("songplays WHERE year = 2018 AND month = 12"), 1, DECEMBER);
  await assertReads(count("songplays WHERE year * 100 + month = 201812"), 1, DECEMBER);
  await assertReads(count("songplays WHERE start_time::DATE = '2018-12-01'"), 1, DECEMBER);
  await assertReads(
    count("songplays WHERE start_time BETWEEN '2018-12-01' AND '2018-12-20'"),
    1,
    DECEMBER,
  );
  await assertReads(count("songplays", { from: "2018-12-01", to: "2018-12-31" }), 1, DECEMBER);
  await assertReads(
    count("songplays JOIN users USING (user_id) WHERE year = 2018 AND month > 11"),
    1,
    DECEMBER,
    "users",
  );
  for (
    const events of [
      count("events WHERE event_time::DATE = '2018-12-01'"),
      count("events WHERE event_time BETWEEN '2018-12-01' AND '2018-12-20'"),
      count("events", { from: "2018-12-01", to: "2018-12-31" }),
    ]
  ) await assertReads(events, 1, "events/year=2018/month=12");
  await assertReads(count("songs WHERE artist_id = 'AR1'"), 1, "the copy of songs");

  const lake = await openLake(output, s3);
  const { col } = (await import("nodejs-polars")).default;
  const songplays = lake.songplays.filter(col("year").eq(2018).and(col("month").eq(12)));
  await assertReads(
    async () => (await query({ ...lake, songplays }, "FROM songplays")).height,
    1,
    DECEMBER,
  );
  await assertReads(async () => (await lake.users.collect()).height, 1, "users");
  const period = { from: "2017-12-01", to: "2017-12-31" };
  await assertReads(
    async () => (await query(lake, "top-songs", period)).height,
    1,
    "songplays/year=2017/month=12",
  );
});
