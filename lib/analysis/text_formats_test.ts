import { deepStrictEqual, doesNotMatch, equal, match } from "node:assert/strict";
import { join } from "node:path";
import { printed, pythonAnswers } from "../testing/answers.ts";
import { build, inputOf, NOON, play, song, tempFolder } from "../testing/fixtures.ts";
import { python, sparkify } from "../testing/services.ts";
import { openLake } from "./open_lake.ts";
import { query } from "./query.ts";

const TITLES = ["=1+1", "\x1b[2J\x9b\u202e", 'a,"b"\nc'];
const { output } = await build({
  input: inputOf([song()], [
    play(),
    ...TITLES.map((title) => play({ song: title, length: -1, ts: NOON + 1 })),
  ]),
});

/** The rows of each format's file, as Python reads them. */
async function readBack(sql) {
  const [csv, ...files] = ["csv", "arrow", "parquet"].map((format) =>
    join(tempFolder(), `out.${format}`)
  );
  for (const file of [csv, ...files]) {
    equal((await sparkify(["query", "--lake", output, sql, "--out", file])).err, "");
  }
  const script = "import csv, json, sys\n" +
    "print(json.dumps(list(csv.reader(open(sys.argv[1], newline='', encoding='utf-8')))[1:]))";
  const typed = await pythonAnswers(output, [], { files });
  return { csv: await python(["-c", script], [csv]), typed };
}

Deno.test("ids keep every digit, and text stays text, in every format", async () => {
  const sql = "SELECT songplay_id, played_title, played_seconds FROM songplays ORDER BY 1";
  const rows = [
    ["1542024000000000000", "Jóga", 305.5],
    ["1542024000001000000", TITLES[1], -1],
    ["1542024000001000001", TITLES[0], -1],
    ["1542024000001000002", TITLES[2], -1],
  ];
  const [table, json] = [await printed(output, sql, "table"), await printed(output, sql, "json")];
  // deno-lint-ignore no-control-regex
  for (const text of [table, json]) doesNotMatch(text, /[\x1b\x9b\u202e]/);
  match(table, /1542024000001000002 {2}a,"b"\\u000ac +-1\n\(4 rows\)/);
  deepStrictEqual(JSON.parse(json).map(Object.values), rows);
  const { csv, typed } = await readBack(sql);
  deepStrictEqual(csv[2], [rows[2][0], "'=1+1", "-1"]);
  deepStrictEqual([csv[1][1], csv[3][1]], [TITLES[1], TITLES[2]]);
  for (const file of typed) deepStrictEqual(file.rows, rows);
});

/** Expressions, each with its value. */
const TYPES = [
  ["-1.50::DECIMAL(5, 2)", -1.5],
  ["12345678901234567890.12", "12345678901234567890.12"],
  ["sum(item_in_session + 1)", 4],
  ["sum(songplay_id) * 1000", "6168096000003000003000"],
  ["170141183460469231731687303715884105727", "170141183460469231731687303715884105727"],
  ["18446744073709551615::UBIGINT", "18446744073709551615"],
  ["0.5::FLOAT", 0.5],
  ["INTERVAL '1 day 90 minutes'", "1 day 01:30:00"],
  ["INTERVAL 14 MONTH", "1 year 2 months"],
  ["min(start_time)", "2018-11-12T12:00:00.000Z"],
  ["min(start_time)::DATE", "2018-11-12"],
  ["TIME '01:02:03'", "01:02:03"],
  ["[1, NULL]", [1, null]],
  ["{'a': [DATE '2018-11-12'], 'b': max(songplay_id)}", {
    a: ["2018-11-12"],
    b: "1542024000001000002",
  }],
  ["(1, 'x')", { v1: 1, v2: "x" }],
  ["'a'::ENUM('a')", "a"],
  ["true", true],
  ["NULL", null],
];

Deno.test("every type of result prints rightly in every format", async () => {
  const sql = `SELECT ${TYPES.map(([value], n) => `${value} AS c${n}`)} FROM songplays`;
  const values = TYPES.map(([, value]) => value);
  const texts = values.map((v) => v && typeof v === "object" ? JSON.stringify(v) : String(v ?? ""));
  deepStrictEqual(JSON.parse(await printed(output, sql, "json")).map(Object.values), [values]);
  const line = (await printed(output, sql, "table")).split("\n")[2];
  deepStrictEqual(line.trim().split(/ {2,}/), texts.slice(0, -1));
  const { csv, typed } = await readBack(sql);
  deepStrictEqual(csv, [texts]);
  for (const file of typed) deepStrictEqual(file.rows, [values]);
});

Deno.test("repeated names are told apart, and what JSON cannot hold is text", async () => {
  const sql = "SELECT 1 AS a, 2 AS a, 3 AS a_1, 'NaN'::DOUBLE AS b, 0.1::FLOAT AS c";
  deepStrictEqual(JSON.parse(await printed(output, sql, "json")), [{
    a: 1,
    a_2: 2,
    a_1: 3,
    b: "NaN",
    c: 0.1,
  }]);
  const frame = await query(await openLake(output), sql);
  deepStrictEqual([...frame.columns], ["a", "a_2", "a_1", "b", "c"]);
});

Deno.test("a time keeps its microseconds, in any year", async () => {
  const times = [
    "2018-11-12T12:00:00.000001Z",
    "1969-12-31T23:59:59.500Z",
    "9999-01-01T00:00:00.000Z",
  ];
  const sql = `SELECT unnest([${times.map((time) => `'${time}'::TIMESTAMPTZ`)}]) AS t`;
  equal(await printed(output, sql, "csv"), `t\n${times.join("\n")}\n`);
});

Deno.test("a program gets numbers from counts, sums and decimals", async () => {
  const sql = "SELECT count(*), sum(item_in_session + 1) AS s, count(*) * 1.5 AS d FROM songplays";
  const frame = await query(await openLake(output), sql);
  deepStrictEqual(frame.toRecords(), [{ len: 4, s: 4, d: 6 }]);
  deepStrictEqual([frame.row(0)[0], frame.getColumn("len").get(0)], [4, 4]);
});
