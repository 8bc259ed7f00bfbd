// CSV, however it was saved, must give the rows that JSON gives, or say why it cannot.
import { deepStrictEqual, doesNotMatch, equal, match, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { SONG_INPUT } from "../../mapping/input_schema.ts";
import {
  build,
  CATALOG_1944,
  fingerprint,
  ndjson,
  NOON,
  play,
  putFiles,
  realDataTest,
  rejectsOf,
  song,
  tempFolder,
  writeFiles,
} from "../../testing/fixtures.ts";
import { rowsBelow } from "../../testing/lakes.ts";
import { tar, zip } from "../../testing/packing.ts";
import { read, rejectsIn } from "../../testing/reading.ts";
import { onBothStores } from "../../testing/services.ts";

const SONGS = [
  song(),
  song({ song_id: "007", title: " None ", artist_name: "NA", artist_latitude: null }),
];
const EVENTS = [
  play({ ts: NOON + 796 }),
  play({ page: "Home", song: null, artist: null, length: null, userId: null }),
  play({ ts: NOON + 9000, userId: "007", song: "1,50", location: 'Don’t\n{"go": 1};\t|' }),
];

function csv(records, { separator = ",", end = "\n", quoteAll = false, spell = String } = {}) {
  const keys = Object.keys(records[0]);
  const cell = (value) => {
    const text = typeof value === "string" ? value : value === null ? "" : spell(value);
    return quoteAll || /[",;|\t\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  return [keys, ...records.map((record) => keys.map((key) => record[key]))]
    .map((row) => row.map(cell).join(separator) + end).join("");
}

const FORMS = {
  "commas": csv,
  "tabs": (records) => csv(records, { separator: "\t" }),
  "bars": (records) => csv(records, { separator: "|" }),
  "semicolons and decimal commas": (records) =>
    csv(records, { separator: ";", spell: (number) => number.toLocaleString("de-DE") }),
  "French numbers": (records) =>
    csv(records, { separator: ";", spell: (number) => number.toLocaleString("fr-FR") }),
  "a space after each comma": (records) => csv(records, { separator: ", " }),
  "quotes and a byte order mark": (records) => "\ufeff" + csv(records, { quoteAll: true }),
  "CRLF": (records) => csv(records, { end: "\r\n" }),
  "CR": (records) => csv(records, { end: "\r" }),
  "no last line end": (records) => csv(records).slice(0, -1),
  "empty rows": (records) => csv(records, { end: "\n\n,,,\n  \n" }),
  "a separator at each row's end": (records) => csv(records, { end: ",\n" }),
  "a title": (records) => `Export, by Ada\nDate:,2024-01-01\n\n${csv(records)}`,
  "a declared separator": (records) => `sep=^\n${csv(records, { separator: "^" })}`,
  "UTF-16": (records) => Buffer.from("\ufeff" + csv(records, { separator: "\t" }), "utf16le"),
  "Windows-1252": (records) => Buffer.from(csv(records).replace("’", "\x92"), "latin1"),
  "files joined, with columns in another order": ([first, ...others]) =>
    csv([first]) + "\ufeff" +
    csv(others.map((one) => Object.fromEntries(Object.entries(one).reverse()))),
  "gzip": (records) => gzipSync(csv(records)),
  "zstd in a tar": (records) => tar({ "a.dat": zstdCompressSync(csv(records)) }),
  "a zip": (records) => zip({ "a.json": csv(records) }),
};

for (const [name, write] of Object.entries(FORMS)) {
  Deno.test(`CSV with ${name} gives the rows of JSON`, async () => {
    for (const [records, options] of [[EVENTS, {}], [SONGS, { schema: SONG_INPUT }]]) {
      const { rows, rejects } = await read(await write(records), options);
      deepStrictEqual({ rows, rejects }, {
        rows: (await read(records, options)).rows,
        rejects: [],
      });
    }
  });
}

/** Reads plays that differ in one column. */
const readColumn = (key, cells, separator = ";") =>
  read(csv(cells.map((cell) => ({ ts: NOON + 1, page: "NextSong", [key]: cell })), { separator }));
const lengths = async (...args) =>
  (await readColumn("length", ...args)).rows.map((row) => row.played_seconds);
const times = async (cells) =>
  (await readColumn("ts", cells)).rows.map(({ ts }) => new Date(ts).toISOString().slice(0, 19));

Deno.test("a later number shows what 1.234 means", async () => {
  deepStrictEqual(await lengths(["1.234", "12,5"]), [1234, 12.5]);
  deepStrictEqual(await lengths(["1.234", "12.5"]), [1.234, 12.5]);
  deepStrictEqual(await lengths(["1,234", "0,125", "n/a", "-"]), [1.234, 0.125, null, null]);
  deepStrictEqual(await lengths(["1,234", "1,000.5"], ","), [1234, 1000.5]);
  deepStrictEqual(await lengths(["1.234"], ","), [1.234]);
  const many = Array(20_000).fill("1.234");
  equal((await lengths([...many, "2,5"]))[0], 1234);
});

Deno.test("dates are read in the usual spellings, and a later one shows the order", async () => {
  deepStrictEqual(await times(["01/02/2024 1:02:03", "13/02/2024 23:00"]), [
    "2024-02-01T01:02:03",
    "2024-02-13T23:00:00",
  ]);
  deepStrictEqual(await times(["1/2/24 12:02 AM", "1/13/24 12:30 pm"]), [
    "2024-01-02T00:02:00",
    "2024-01-13T12:30:00",
  ]);
  const spellings = [
    "2024/2/1 9:42",
    "01 Feb 2024, 09:42",
    "February 1, 2024 at 9:42 AM",
    "1-Feb-24 10:42:00 +01:00",
    "01.02.2024 09:42",
    "45323,404166667",
    "1.706.780.520.000",
  ];
  for (const text of spellings) deepStrictEqual(await times([text]), ["2024-02-01T09:42:00"], text);
  equal((await readColumn("ts", ["30/02/2024"])).rejects[0].reason, "bad_ts");
});

Deno.test("an ambiguous number or date stops the file, with its line and both readings", async () => {
  const failure = async (...args) => (await readColumn(...args)).failure.message;
  match(
    await failure("length", ["7", "1.234"]),
    /f: 1\.234 in the column length on line 3 is ambiguous: it is 1\.234 with a decimal point, and 1234 with a decimal comma/,
  );
  match(await failure("length", ["1,234"], ","), /1,234 .* is ambiguous/);
  match(
    await failure("ts", ["01/02/2024"]),
    /line 2 is ambiguous: it is 2024-02-01 with the day first, and 2024-01-02 .*YYYY-MM-DD/,
  );
  match(
    await failure("ts", ["13/01/2024", "01/02/2024", "01/14/2024"]),
    /line 3 is ambiguous.*01\/14\/2024 on line 4/,
  );
  const far = ["1.234", ...Array(5000).fill("7"), "2,5"];
  match(await failure("length", far, ","), /line 2 is ambiguous.*2,5 on line 5003/);
  const pointsElsewhere = "song_id;duration;artist_latitude\nS;201,534;64.1\n";
  match(
    (await read(pointsElsewhere, { schema: SONG_INPUT })).failure.message,
    /201,534 .* is ambiguous/,
  );
});

Deno.test("the search for a value that explains an ambiguous one is bounded", async () => {
  const filler = `${NOON};Home;;${"x".repeat(1 << 20)}\n`.repeat(10);
  const { failure } = await read(
    `ts;page;length;x\n${NOON};Home;1.234;\n${filler}${NOON};Home;2,5;\n`,
  );
  match(failure.message, /line 2 is ambiguous/);
});

Deno.test("what a spreadsheet has dropped, and what had to be assumed, is reported", async () => {
  const notices = async (cells) => (await readColumn("ts", cells)).notices.join("\n");
  match(await notices(["1,54107E+12"]), /lost digits/);
  match(await notices(["1541070000000", "1541080000000"]), /lost digits/);
  doesNotMatch(await notices(["1541070000000", "1.541073600123E+12"]), /lost digits/);
  match(await notices(["13/11/2018 12:05"]), /no seconds/);
  match(await notices(["01.02.2024 12:05:01"]), /day first/);
  match(await notices(["13/02/24 12:05:01"]), /read as the year/);
  match(await notices(["43405.5"]), /count of days/);
  match((await read(FORMS["a title"](EVENTS))).notices.join(), /above the header/);
});

Deno.test("ids are read as programs write them, and a rounded one is rejected", async () => {
  const cells = ["26.0", " 26 ", '="007"', "NULL", "12e45", "1.23457E+15"];
  const { rows, rejects } = await readColumn("userId", cells);
  deepStrictEqual(rows.map((row) => row.user_id), ["26", "26", "007", null, "12e45"]);
  match(rejects[0].detail, /userId is 1.23457E\+15, an id that a spreadsheet has rounded/);
});

Deno.test("NULL is no title only in a file that writes it for a missing number", async () => {
  const title = async (length) =>
    (await read(`ts,page,song,length\n${NOON},Home,NULL,${length}\n`)).rows[0].played_title;
  deepStrictEqual([await title("NULL"), await title("5")], [null, "NULL"]);
});

Deno.test("a bad row is rejected with its line, and costs only itself", async () => {
  const row = (rest) => `${NOON},NextSong,${rest}`;
  const result = await read(Buffer.from(
    [
      row("Early,1"),
      "ts,page,song,length",
      row('"Two\nlines",1'),
      row("A, B,"),
      row("Short"),
      row('"Open,1'),
      row('"Good",1'),
      row("Fine,soon"),
      row("\xc3\xa9\xe9,1"),
      "Total,,,12",
      row('"Never closed,1'),
      row("Last,1"),
    ].join("\n"),
    "latin1",
  ));
  deepStrictEqual(result.rows.map((one) => one.played_title), ["Two\nlines", "Good", "Last"]);
  deepStrictEqual(rejectsIn(result).map(([line, reason]) => `${line} ${reason}`).sort(), [
    "1 broken_csv",
    "10 bad_encoding",
    "11 broken_csv",
    "12 broken_csv",
    "5 broken_csv",
    "6 broken_csv",
    "7 broken_csv",
    "9 bad_value",
  ]);
});

Deno.test("a byte order mark in a cell is kept, also after a broken row", async () => {
  const rows = ["song,ts,page", `"Open"x",${NOON},NextSong`, `\ufeffKept,${NOON},NextSong`];
  const result = await read(Buffer.from(`${rows.join("\n")}\n`));
  deepStrictEqual(result.rows.map((one) => one.played_title), ["\ufeffKept"]);
});

Deno.test("TSV that was written with no quoting keeps its quotes", async () => {
  const { rows } = await read(
    `ts\tpage\tsong\n${NOON}\tNextSong\t"Heroes" (live)\n${NOON}\tNextSong\t12" mix\n`,
  );
  deepStrictEqual(rows.map((row) => row.played_title), ['"Heroes" (live)', '12" mix']);
});

Deno.test("a column that is given twice is judged as a repeated key is", async () => {
  const { rows, rejects } = await read(
    `ts,page,song,song\n${NOON},NextSong,A,A\n${NOON},NextSong,A,B\n`,
  );
  deepStrictEqual([rows.length, rejects[0].line, rejects[0].reason], [1, 3, "bad_value"]);
});

Deno.test("a large file keeps its rows and line numbers, also when it is given in ranges", async () => {
  const events = Array.from({ length: 6000 }, (_, n) => play({ ts: NOON + n, song: `é\n"${n}"` }));
  const text = csv([...events, play({ ts: "never" })]).replaceAll("\n", "\r\n");
  const { rows, rejects } = await read(text, { cuts: [300_000, 600_000] });
  deepStrictEqual(rows, (await read(events)).rows);
  deepStrictEqual(rejects.map(({ line }) => line), [12_002]);
});

Deno.test("a row over the limit stops the file", async () => {
  const { failure } = await read(`ts,page,song\n${NOON},Home,"${"x\n".repeat(9 << 20)}`);
  match(failure.message, /row on line 2 is longer than 16 MiB/);
});

Deno.test("a cut last row waits if the file may grow, and is otherwise rejected", async () => {
  const text = `ts,page,song\n${NOON},NextSong,A\n${NOON},Next`;
  const growing = await read(text, { growing: true });
  deepStrictEqual([growing.rows.length, growing.rejects, growing.unfinished], [1, [], true]);
  equal((await read(text)).rejects[0].line, 3);
});

Deno.test("other column names are listed, and --field maps them", async () => {
  const text = `Report\n\nwhen;user.id;rate\n13/11/2018 12:00:01;7;1,5\n`;
  match((await read(text)).failure.message, /keys are when, user.id, rate.*--field/);
  const flags = { field: ["ts=when", "userId=user.id"], playPage: "*", keepField: ["rate:double"] };
  const [{ ts, user_id, rate }] = (await read(text, flags)).rows;
  deepStrictEqual([ts, user_id, rate], [Date.UTC(2018, 10, 13, 12, 0, 1), "7", 1.5]);
  match(
    (await read(csv(EVENTS.slice(0, 2)).replace(/.*\n/, ""))).failure.message,
    /CSV with no header/,
  );
});

Deno.test("JSON after a logger's prefix or after plain text is still JSON", async () => {
  const prefixed = (prefix) => ndjson(EVENTS).replace(/^(?=.)/gm, prefix);
  const texts = [
    prefixed("2018-11-12 12:00:00,123 INFO "),
    prefixed("[info] app,web,eu "),
    prefixed("ts,page,song,"),
    "time\ttag\trecord\n" + prefixed("2018-11-12T12:00:00Z\tapp\t"),
    "ts,level,message\n" + prefixed("12:00,info,"),
    "Starting, please wait, thanks\nReady, port 80, eu\n" + ndjson(EVENTS),
    "waiting for db, attempt again, soon\n".repeat(2500) + ndjson(EVENTS),
  ];
  const { rows } = await read(EVENTS);
  for (const text of texts) {
    deepStrictEqual((await read(text)).rows, rows, text.slice(0, 40));
    deepStrictEqual((await read(gzipSync(text))).rows, rows, text.slice(0, 40));
  }
});

onBothStores("a lake is built from a CSV catalog and a packed TSV log", async ({ place, s3 }) => {
  const input = await putFiles(
    {
      "song_data/songs.csv": csv(SONGS),
      "log_data/events.tsv.gz": gzipSync(csv(EVENTS, { separator: "\t" })),
    },
    place(),
    s3,
  );
  const { output } = await build({ input, output: place(), s3 });
  const plays = await rowsBelow(output, "songplays", s3);
  deepStrictEqual(plays.map((row) => [row.user_id, row.song_id]).sort(), [["007", null], [
    "26",
    "SO1",
  ]]);
});

realDataTest("the real data gives the same tables from CSV as from JSON", async () => {
  // Python writes the CSV, so that the reader is not checked against a writer of our own.
  const script = `import csv, json, pathlib, re, sys
for source, target in zip(sys.argv[1:3], sys.argv[3:5]):
  files = sorted(p for p in pathlib.Path(source).rglob("*json*") if p.is_file() and "/." not in str(p))
  texts = [p.read_text("utf-8").strip() for p in files]
  rows = [json.loads(one) for text in texts for one in re.split(r"(?<=})\\s*\\n(?={)", text)]
  with open(target, "w", newline="", encoding="utf-8") as out:
    writer = csv.DictWriter(out, list(rows[0])); writer.writeheader(); writer.writerows(rows)`;
  const [songs, logs] = ["songs.csv", "logs.csv"].map((name) => join(tempFolder(), name));
  const args = ["-c", script, CATALOG_1944.songs, CATALOG_1944.logs, songs, logs];
  ok(new Deno.Command("python3", { args, stderr: "inherit" }).outputSync().success);
  const tablesOf = async (input) =>
    fingerprint((await build({ ...input, songsPartition: "none" })).output);
  const fromJson = await tablesOf(CATALOG_1944);
  ok(Object.keys(fromJson).some((key) => key.startsWith("songplays")));
  deepStrictEqual(await tablesOf({ songs, logs }), fromJson);
});

Deno.test("spaces around the page of a play are dropped in CSV, and reported in JSON", async () => {
  const events = [play(), play({ page: " NextSong " })];
  equal((await read(csv(events))).other, 0);
  match((await read(events)).notices.join(), /spaces around the page of a play/);
  equal((await read(events, { playPage: ["NextSong", " NextSong "] })).other, 0);
});

Deno.test("another table in an archive is rejected, and does not pass as other events", async () => {
  const tables = {
    "named.csv": "when,who,what\n2018-11-01,7,Tune\n2018-11-02,8,Tune\n",
    "bare.csv": "2018-11-01,7,Tune,x\n2018-11-02,8,Tune,y\n",
  };
  const input = writeFiles({
    "song_data/a.json": [song()],
    "log_data/a.zip": await zip({ "a.json": ndjson([play()]), ...tables }),
  });
  const { output, records } = await build({ input });
  deepStrictEqual([records.logs.kept, records.logs.other, records.logs.rejected], [1, 0, 4]);
  match(rejectsOf(output).map(({ detail }) => detail).join(), /its columns are when, who, what/);
});
