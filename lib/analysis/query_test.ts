import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { join } from "node:path";
import pl from "nodejs-polars";
import { startProxy } from "../../tasks/dev/tools/proxy.ts";
import { capture } from "../../tasks/setup/process.ts";
import { MANIFEST } from "../lake/layout.ts";
import { requireManifest } from "../lake/manifest/load_manifest.ts";
import { readLake } from "../lake/reading.ts";
import { openStore } from "../support/storage/location.ts";
import { ourRows } from "../testing/answers.ts";
import {
  build,
  BUSY,
  DAY,
  inputOf,
  NOON,
  play,
  putFiles,
  ROOT,
  song,
  tempFolder,
  writeFiles,
} from "../testing/fixtures.ts";
import { localS3, onBothStores, s3Env, s3Folder, sparkify } from "../testing/services.ts";
import { ANALYSES } from "./named/analyses.ts";
import { openLake } from "./open_lake.ts";
import { query } from "./query.ts";
import { reportPage } from "./report/page.ts";
import { reportData } from "./report/report_data.ts";
import { queryToColumns } from "./run_query.ts";

const PLAYS = [play(), play({ ts: NOON + DAY, level: "paid", song: "Other" })];
const COUNT = "SELECT count(*) FROM songplays";
const one = async (...args) => (await query(...args)).row(0)[0];

onBothStores("a caller's own frames stand in for the tables", async ({ place, s3 }) => {
  const { output } = await build({ input: inputOf([song()], PLAYS), output: place(), s3 });
  const lake = await openLake(output, s3);
  const paid = { ...lake, songplays: lake.songplays.filter(pl.col("level").eq(pl.lit("paid"))) };
  equal(await one(paid, `${COUNT} JOIN users USING (user_id)`), 1);
  equal(await one(paid, `${COUNT} WHERE year = 2018 AND month < 12`), 1);
  equal(await one(paid, COUNT, { to: "2018-11-12" }), 0);
  equal(await one(paid, "top-songs"), "Other");
  equal(await one({ ...lake, mine: pl.DataFrame({ a: [1, 2, 3] }) }, "SELECT sum(a) FROM mine"), 6);
  equal(await one(lake, COUNT), 2);
  equal((await query(lake, "FROM time", { limit: 1 })).height, 1);
});

onBothStores(
  "a query sees one version, and starts again if the lake changes",
  async ({ place, s3 }) => {
    const input = inputOf([song()], PLAYS);
    const { output } = await build({ input, output: place(), s3 });
    const lake = await openLake(output, s3);
    for (const [n, text] of [COUNT, "top-songs"].entries()) {
      let attempts = 0;
      await readLake(await openStore(output, s3), async (reader) => {
        writeFiles(
          attempts++ ? {} : { [`log_data/${n}.json`]: [play({ ts: NOON + n + 1 })] },
          input,
        );
        await build({ input, output, s3 });
        return queryToColumns({ reader, spool: reader.spool }, text, {});
      });
      equal(attempts, 2);
    }
    equal(await one(lake, COUNT), 4);
    const stale = { ...lake, songplays: lake.songplays.head(9) };
    await rejects(query(stale, COUNT), /changed.*openLake again/s);
  },
);

onBothStores(
  "only the manifest's files are read, and a lost one is named",
  async ({ place, s3 }) => {
    const { output } = await build({ input: inputOf([song()], PLAYS), output: place(), s3 });
    const month = "songplays/year=2018/month=11/part-2018-11.snappy.parquet";
    const { bytes } = await (await openStore(output, s3)).load(month);
    const litter = [
      ".DS_Store",
      "_SUCCESS",
      "year=2018/month=11/.part-2018-11.snappy.parquet.crc",
    ];
    await putFiles(
      {
        ...Object.fromEntries(litter.map((name) => [`songplays/${name}`, "x"])),
        [month.replace("-11", "-11 copy")]: bytes,
      },
      output,
      s3,
    );
    const lake = await openLake(output, s3);
    equal(await one(lake, COUNT), 2);
    equal(lake.songplays.collectSync().height, 2);
    await putFiles({ [month]: null }, output, s3);
    for (const text of [COUNT, "top-songs"]) {
      await rejects(query(lake, text), /part-2018-11.snappy.parquet is missing\. Run verify/);
    }
  },
);

onBothStores("partition values come back as they went in", async ({ place, s3 }) => {
  const ids = [
    "007",
    "NULL",
    "__HIVE_DEFAULT_PARTITION__",
    "a b/c=%2F*'é",
    "x".repeat(400),
    "Ab",
    "aB",
    null,
  ];
  const songs = ids.map((artist_id, n) => song({ artist_id, song_id: `SO${n}`, year: n }));
  const output = `${place()}/env=[a]`;
  await build({ input: inputOf(songs, PLAYS), output, s3 });
  const expected = songs.map(({ artist_id, year }) => ({ artist_id, year }));
  const lake = await openLake(output, s3);
  deepStrictEqual(
    (await query(lake, "SELECT artist_id, year FROM songs ORDER BY song_id")).toRecords(),
    expected,
  );
  deepStrictEqual(
    (await lake.songs.sort("song_id").select("artist_id", "year").collect()).toRecords(),
    expected,
  );
  for (const id of ids.filter(Boolean)) {
    equal(await one(lake, `SELECT count(*) FROM songs WHERE artist_id = $$${id}$$`), 1, id);
  }
});

Deno.test("a kept field is a column", async () => {
  const input = inputOf([song()], [play({ app: { buildNumber: 7 } })]);
  const { output } = await build({ input, keepField: ["app.buildNumber:int64"] });
  const lake = await openLake(output);
  const [column] = lake.songplays.columns.slice(-3);
  match(column, /build_number$/);
  equal(await one(lake, `SELECT ${column} + 1 FROM songplays`), 8);
  equal((await lake.songplays.collect()).getColumn(column).get(0), 7);
});

Deno.test("a table that is declared but not built is an error, not an empty table", async () => {
  const { output } = await build({ input: inputOf([song()], PLAYS) });
  const manifest = await requireManifest(await openStore(output));
  delete manifest.groups.artists;
  writeFiles({ [MANIFEST]: JSON.stringify(manifest) }, output);
  const lake = await openLake(output);
  equal(await one(lake, COUNT), 2);
  await rejects(query(lake, "FROM artists"), /no table artists yet\. Run etl/);
  await rejects(async () => await lake.artists.collect(), /no table artists yet/);
});

Deno.test("a table with no rows opens, with its columns", async () => {
  const { output } = await build({ input: inputOf([song()], [play({ page: "Home" })]) });
  const lake = await openLake(output);
  deepStrictEqual((await lake.users.collect()).shape, { height: 0, width: 5 });
  deepStrictEqual((await query(lake, "FROM songplays")).shape, { height: 0, width: 15 });
  for (const [name, { needsUser }] of Object.entries(ANALYSES)) {
    const expected = name === "pages" ? [["Home", 1, 1, 1]] : [];
    deepStrictEqual(await ourRows(output, name, { user: needsUser && "1" }), expected, name);
  }
});

onBothStores("what failed last week, and why, is a query", async ({ place, s3 }) => {
  const input = inputOf([song()], PLAYS);
  const { output } = await build({ input, output: place(), s3 });
  writeFiles({ "log_data/events.json": [...PLAYS, play({ ts: "soon" })] }, input);
  await rejects(build({ input, output, s3, maxRejects: 0 }));
  const { run } = await build({ input, output, s3, maxRejects: 1 });
  const rows = (sql) => ourRows(output, sql, { s3 });
  const [[error], ...others] = await rows(
    "SELECT error FROM runs WHERE status = 'failed' AND started > now() - INTERVAL 7 DAY",
  );
  match(error, /reject/);
  deepStrictEqual(others, []);
  deepStrictEqual(
    await rows(
      "SELECT run, plays, parse_filename(file), line, reason FROM rejects JOIN runs USING (run)",
    ),
    [[run, 2, "events.json", 3, "bad_ts"]],
  );
});

Deno.test("a run with a start and no end is unfinished, in SQL and in the report", async () => {
  const { output } = await build({ input: inputOf([song()], PLAYS) });
  const { run } = await build({ input: inputOf([song()], PLAYS), output });
  writeFiles({ [`_meta/runs/${run}.json`]: null }, output);
  deepStrictEqual(
    await ourRows(output, "SELECT status, seconds IS NULL, plays FROM runs ORDER BY started"),
    [["updated", false, 2], ["unfinished", true, null]],
  );
  const page = reportPage(await readLake(await openStore(output), reportData));
  match(page.replace(/(<[^>]*>|\s)+/g, " "), /:\d\d unfinished it is at work, or was killed/);
});

Deno.test("a period narrows events, also on a day with no plays and in a caller's frame", async () => {
  const error = play({ ts: NOON + 2 * DAY, page: "Error" });
  const { output } = await build({ input: inputOf([song()], [...PLAYS, error]) });
  const lake = await openLake(output);
  const own = { ...lake, events: lake.events.select("event_time", "page") };
  const pages = "SELECT string_agg(page, ' ' ORDER BY event_time) FROM events";
  for (const tables of [lake, own]) {
    equal(await one(tables, pages, { from: "2018-11-13" }), "NextSong Error");
    equal(await one(tables, pages, { from: "2018-11-14" }), "Error");
    equal(await one(tables, pages, { to: "2018-11-12" }), "NextSong");
  }
  equal(await one(lake, COUNT, { from: "2018-11-14" }), 0);
  const mine = pl.DataFrame({ event_time: [1, 2] });
  equal(await one({ ...lake, mine }, "SELECT count(*) FROM mine", { from: "2018-11-14" }), 2);
  const page = reportPage(await readLake(await openStore(output), reportData));
  match(page, /2 days with plays/);
});

Deno.test("S3 is reached with the Store's credentials and retries", async () => {
  const s3 = await localS3();
  const input = inputOf([song()], PLAYS);
  const { output } = await build({ input, output: s3Folder(), s3 }, BUSY);
  const HOME = writeFiles({ ".aws/credentials": "[other]\naws_session_token = not-ours\n" });
  const [seen, tokens] = [new Set(), []];
  await using proxy = await startProxy(s3.endpoint, ({ url, headers }) => {
    if (headers["x-amz-security-token"]) tokens.push(url);
    if (url.includes(".parquet") && !seen.has(url) && seen.add(url)) return "cut-body";
  });
  const env = {
    ...s3Env(proxy),
    HOME,
    DENO_DIR: denoDir(),
    AWS_SHARED_CREDENTIALS_FILE: join(HOME, ".aws/credentials"),
  };
  equal(
    (await sparkify(["query", "--lake", output, "--format=csv", COUNT], { env })).out,
    "len\n2\n",
  );
  seen.clear();
  equal(
    (await sparkify(["report", "--lake", output, "--out", join(tempFolder(), "r.html")], { env }))
      .code,
    0,
  );
  seen.clear();
  const lake = await openLake(output, { ...s3, endpoint: proxy.endpoint });
  equal((await lake.songplays.collect()).height, 2);
  deepStrictEqual([seen.size, tokens], [2, []]);
});

Deno.test("DuckDB is loaded only when SQL is run", async () => {
  const { output } = await build({ input: inputOf([song()], PLAYS) });
  const script = `
    import { createRequire } from "node:module";
    import { openLake, query } from "./lib/mod.ts";
    const loaded = () => Object.keys(createRequire(Deno.execPath()).cache).join().includes("@duckdb");
    for (const text of ["sessions", "FROM users"]) {
      await query(await openLake(Deno.args[0]), text);
      console.log("%s", loaded());
    }`;
  equal(
    (await capture(Deno.execPath(), ["eval", script, output], { cwd: ROOT })).trim(),
    "false\ntrue",
  );
});

function denoDir() {
  const { stdout } = new Deno.Command(Deno.execPath(), { args: ["info", "--json"] }).outputSync();
  return JSON.parse(new TextDecoder().decode(stdout)).denoDir;
}
