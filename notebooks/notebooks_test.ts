import { deepStrictEqual, doesNotMatch, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
import { mock } from "node:test";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import {
  build,
  DAY,
  fingerprint,
  inputOf,
  ndjson,
  NOON,
  play,
  realDataTest,
  ROOT,
  song,
  SPARKIFY,
  tempFolder,
  writeFiles,
} from "../lib/testing/fixtures.ts";
import { onBothStores } from "../lib/testing/services.ts";
import {
  executeNotebook,
  installJupyter,
  notebookNames,
  NOTEBOOKS,
} from "../tasks/setup/jupyter.ts";
import { capture, freePorts, waitFor } from "../tasks/setup/process.ts";

/** The last table of notebook 2, when each of the six tables equals the one that `etl` built. */
const ALL_EQUAL = /equal(\n\w+ \| \d+ \| \d+ \| true){6}/;
/** Finds a statement that shows something. */
const SHOWS = /^(await )?(show|showText|say|chart|bars|byDay|brief|outcomes)\(/m;

const EXPECTED = {
  "1_raw_data.ipynb": [
    /logs \| 21 \| 2925 \| 1051 \| 0/,
    /1874 \| 1873/,
    /chart: .*not in the catalog/,
  ],
  "2_star_schema.ipynb": [
    /120 rows × 5 columns/,
    /1,873 rows × 15 columns/,
    /1542625008850000000 \|/,
    ALL_EQUAL,
  ],
  "3_running_it.ipynb": [
    /unchanged \| 0 \| 0 \| 1873/,
    /updated \| 1 \| 4 \| 1874 \| 1/,
    /true \| 1875 \| 2018-12-09/,
    /etl \| updated \| 1874 \| 0 \| 1\nrollback \| updated \| 1875/,
    /bad\.json \| 2 \| bad_ts/,
    /cut \| users/,
    /faults\ntrue \| \d+ \| 0/,
  ],
  "4_analysis.ipynb": [
    /Jonah Castillo \| 259/,
    /chart: .*Broken Parade of the Garden/,
    /chart: .*paying listeners/,
    /day \| sessions \| mean_minutes/,
    /chart: .*Users in a week/,
    /chart: .*Upgrades/,
    /chart: .*Weeks since the first play/,
    /NextSong \| 1873 \| 40/,
    /chart: .*Submit Upgrade/,
    /week \| users \| churned.*\n2018-11-19/,
    /thumbs_up \| thumbs_down\n\w/,
    /day \| status \| errors.*\n2018/,
  ],
  "5_churn_model.ipynb": [
    /Users: 40\. Cancelled: 6\./,
    /chart: .*Days until the user came back/,
    /chart: .*cancelled.*quiet/,
    /user_status \| built \| it is new\nchecks\/every_user_has_a_status \| passed/,
    /user_status \| built \| events has changed/,
    /1 \| cancelled \| 2018-12-10/,
  ],
};

const codeCells = (text) => JSON.parse(text).cells.filter(({ cell_type }) => cell_type === "code");
const shown = ({ outputs }) =>
  outputs.map(({ text, data }) =>
    [text ?? data["text/plain"] ?? `chart: ${data["image/svg+xml"].join("").replaceAll("\n", "")}`]
      .flat().join("")
  ).join("");

Deno.test("every notebook has a test", () =>
  deepStrictEqual(notebookNames(), Object.keys(EXPECTED)));

for (const [name, patterns] of Object.entries(EXPECTED)) {
  Deno.test(`${name} runs in Jupyter, and is committed with the outputs that it gives`, async () => {
    const committed = Deno.readTextFileSync(join(NOTEBOOKS, name));
    for (const text of [await executeNotebook(name), committed]) {
      const cells = codeCells(text);
      for (const pattern of patterns) match(cells.map(shown).join("\n"), pattern);
      for (const cell of cells) {
        const source = cell.source.join("");
        if (SHOWS.test(source)) ok(shown(cell), source);
      }
    }
    doesNotMatch(committed, /"[^"\n]*(\/tmp\/|\/home\/|\/root\/|\/Users\/)/);
    ok(!committed.includes(ROOT));
  });
}

/** Writes a notebook's cells as a module, with `data` in the first, and returns its URL. */
function moduleOf(name, data) {
  const cells = codeCells(Deno.readTextFileSync(join(NOTEBOOKS, name)));
  const code = cells.map(({ source }) => source.join("")).join("\n");
  ok(code.includes('const DATA = "../data";'));
  const file = join(tempFolder(), "notebook.ts");
  Deno.writeTextFileSync(
    file,
    code.replace('"../data"', () => JSON.stringify(data))
      .replace(/(?<=from ")\.[^"]+/g, (path) => new URL(path, import.meta.url)),
  );
  return pathToFileURL(file);
}

/** Runs these notebooks without Jupyter, which is quicker, and returns what they show as text. */
async function runOn(data, numbers = [1, 2, 3, 4, 5]) {
  const printed = mock.method(console, "log", () => {});
  try {
    for (const number of numbers) await import(moduleOf(notebookNames()[number - 1], data));
    return printed.mock.calls.map((call) => call.arguments[0]).join("\n");
  } finally {
    printed.mock.restore();
  }
}

Deno.test("the notebooks run on other data, in another form, and leave it as it was", async () => {
  const { ts, ...rest } = play({ page: "listen", ts: Date.UTC(2024, 4, 5) });
  const input = writeFiles({
    "songs/a.json": JSON.stringify([song()], null, 2),
    "logs/a.json.gz": gzipSync(ndjson([
      { time: ts, ...rest },
      { time: ts + 1, ...rest, page: "NextSong" },
    ])),
  });
  const before = await fingerprint(input, {}, Boolean);
  const text = await runOn({
    songs: `${input}/songs`,
    logs: `${input}/logs`,
    field: ["ts=time"],
    playPage: "listen",
  });
  match(text, ALL_EQUAL);
  match(text, /songplays \| 1 \| 1 \| true\nevents \| 2 \| 2 \| true/);
  deepStrictEqual(await fingerprint(input, {}, Boolean), before);
});

Deno.test("the steps of notebook 2 settle repeats, ties and gaps as the library does", async () => {
  const songs = [
    song(),
    song({ year: 2001, title: "Joga", artist_name: "Björk / Guest" }),
    song({ song_id: "SO2", year: null, artist_latitude: 1, artist_longitude: null }),
    song({ song_id: "SO3", title: "Other", artist_name: "Bjork Guðmunds", artist_location: "" }),
    song({ song_id: "SO4", title: "Nobody's", artist_id: null }),
  ];
  const events = [
    play(),
    play({ level: "paid" }),
    play({ userId: "27" }),
    play({ userId: "", song: "Nobody's" }),
    play({ userId: "1", page: "Thumbs Up" }),
    play({ userId: "1", page: "Thumbs Up", song: "Another" }),
    play({ userId: "1", page: null }),
    play({ ts: Date.UTC(2018, 11, 31, 23), level: "paid", length: null, registration: null }),
  ];
  const text = await runOn(inputOf(songs, events), [2]);
  match(text, ALL_EQUAL);
  match(text, /songplays \| 4 \| 4 \| true\nevents \| 6 \| 6 \| true/);
});

Deno.test("on a lake with no catalog the notebooks run, and notebook 5 tells who left", async () => {
  const on = (day, userId, page = "NextSong") => play({ ts: NOON + day * DAY, userId, page });
  const input = inputOf([], [
    ...[on(0, "away"), on(3, "away")],
    ...[on(0, "gone"), on(1, "gone", "Cancellation Confirmation")],
    ...[on(4, "thrifty", "Submit Downgrade")],
    ...[on(8, "back", "Submit Downgrade"), on(10, "back", "Submit Upgrade")],
  ]);
  const { output } = await build({ logs: join(input, "log_data") });
  const before = await fingerprint(output, {}, Boolean);
  const text = await runOn(output);
  match(text, ALL_EQUAL);
  match(text, /needs a catalog/);
  deepStrictEqual(text.match(/^\w+ \| [a-z]+ \| \d+(?= \| 2018)/gm), [
    "gone | cancelled | 9",
    "away | quiet | 7",
    "thrifty | downgraded | 6",
    "back | active | 0",
  ]);
  deepStrictEqual(await fingerprint(output, {}, Boolean), before);
});

// Notebooks 2, 3 and 5 get their records as notebook 1 does, and never see where they came from.
onBothStores(
  "the notebooks read a lake whose logs have expired, and leave it as it was",
  async ({ place, s3 }) => {
    const events = [play(), play({ ts: NOON + 9 * DAY, level: "paid" }), play({ page: "Help" })];
    const input = inputOf([song()], events);
    const { output } = await build({ input, output: place(), s3 });
    Deno.removeSync(input, { recursive: true });
    const before = await fingerprint(output, s3, Boolean);
    const text = await runOn(s3 ? { lake: output, s3 } : output, [1, 4]);
    match(text, /catalog \| 1 \| 1 \| 0 \| 0\nlogs \| 1 \| 3 \| 1 \| 0/);
    match(text, /Björk \| 2/);
    deepStrictEqual(await fingerprint(output, s3, Boolean), before);
  },
);

Deno.test("the notebooks read a lake of an earlier release, which has no events", async () => {
  const cwd = tempFolder();
  await capture("tar", ["-xzf", join(ROOT, "lib/testing/format_1.tgz")], { cwd });
  const text = await runOn(join(cwd, "lake"), [1, 4]);
  match(text, /logs \| 1 \| [1-9]\d* \| 0 \| 0/);
  match(text, /no events table yet/);
});

realDataTest("on the real data, notebooks 2 and 5 show no empty table", async () => {
  const text = await runOn(SPARKIFY, [2, 5]);
  doesNotMatch(text, /^(0 rows|None\.)/m);
  match(text, ALL_EQUAL);
  match(text, /Users: 97\. Cancelled: 0\. Downgraded: 1\.\nThese logs have no cancellation/);
});

Deno.test("no cell writes or removes by a path that a reader could change", () => {
  for (const name of notebookNames()) {
    const cells = codeCells(Deno.readTextFileSync(join(NOTEBOOKS, name)));
    doesNotMatch(cells.flatMap(({ source }) => source).join(""), /Deno\.|node:fs/, name);
  }
});

Deno.test("deno task notebook serves on loopback, wants its token, and has the Deno kernel", async () => {
  await installJupyter();
  const [port] = freePorts(1);
  const lab = new Deno.Command(Deno.execPath(), {
    args: ["task", "-q", "notebook", "--no-browser", "--port", String(port)],
    cwd: ROOT,
    stdout: "null",
    stderr: "piped",
  }).spawn();
  let log = "";
  const logged = lab.stderr.pipeThrough(new TextDecoderStream()).pipeTo(
    new WritableStream({ write: (text) => void (log += text) }),
  );
  try {
    await waitFor("JupyterLab", () => /http:\/\/127\.0\.0\.1:\d+\/lab\?token=\w+\s/.test(log));
    const api = `http://127.0.0.1:${port}/api/kernelspecs`;
    const refused = await fetch(api);
    await refused.body.cancel();
    equal(refused.status, 403);
    ok((await (await fetch(`${api}?${/token=\w+/.exec(log)[0]}`)).json()).kernelspecs.deno);
  } finally {
    lab.kill();
    await Promise.all([lab.status, logged]);
  }
});
