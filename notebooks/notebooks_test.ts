import { deepStrictEqual, doesNotMatch, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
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
  ROOT,
  song,
  tempFolder,
  writeFiles,
} from "../lib/testing/fixtures.ts";
import { onBothStores } from "../lib/testing/services.ts";
import {
  executeNotebook,
  installJupyter,
  notebookNames,
  NOTEBOOKS,
} from "../tasks/tools/jupyter.ts";
import { freePorts, waitFor } from "../tasks/tools/process.ts";

const EXPECTED = {
  "1_raw_data.ipynb": [
    /events \| 21 \| 2925 \| 1051 \| 0/,
    /1874 \| 1873/,
    /chart: .*not in the catalog/,
  ],
  "2_star_schema.ipynb": [
    /120 rows × 5 columns/,
    /1,873 rows × 15 columns/,
    /1542625008850000000 \|/,
    /LEFT JOIN/,
  ],
  "3_running_it.ipynb": [
    /unchanged \| 0 \| 0 \| 1873/,
    /updated \| 1 \| 4 \| 1874 \| 1/,
    /true \| 1875 \| 2018-12-09/,
    /etl \| updated \| 1874 \| 0 \| 1\nrollback \| updated \| 1875/,
    /bad\.json \| 2 \| bad_ts/,
    /cut \| users/,
    /ok: true/,
  ],
  "4_analysis.ipynb": [
    /Jonah Castillo \| 259/,
    /chart: .*Broken Parade of the Garden/,
    /chart: .*paying listeners/,
    /day \| sessions \| mean_minutes/,
    /chart: .*Users in a week/,
    /chart: .*Upgrades/,
    /chart: .*Weeks since the first play/,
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
        if (/^(await )?(show|chart|bars|byDay|plan|brief|verify)\(/m.test(cell.source.join(""))) {
          ok(shown(cell), cell.source.join(""));
        }
      }
    }
    doesNotMatch(committed, /"[^"\n]*(\/tmp\/|\/home\/|\/root\/|\/Users\/)/);
    ok(!committed.includes(ROOT));
  });
}

/** Runs the cells of each notebook as a module, with `data` in its first cell. */
async function runAllOn(data) {
  for (const name of notebookNames()) {
    const cells = codeCells(Deno.readTextFileSync(join(NOTEBOOKS, name)));
    const code = cells.map(({ source }) => source.join("")).join("\n");
    ok(code.includes('const DATA = "../data";'));
    const file = join(tempFolder(), "notebook.ts");
    Deno.writeTextFileSync(
      file,
      "const console = { log() {} };\n" +
        code.replace('"../data"', () => JSON.stringify(data))
          .replace(/(?<=from ")\.[^"]+/g, (path) => new URL(path, import.meta.url)),
    );
    await import(pathToFileURL(file));
  }
}

Deno.test("the notebooks run on other data, in another form, and leave it as it was", async () => {
  const { ts, ...rest } = play({ page: "listen", ts: Date.UTC(2024, 4, 5) });
  const input = writeFiles({
    "songs/a.json": JSON.stringify([song()], null, 2),
    "logs/a.json.gz": gzipSync(ndjson([{ time: ts, ...rest }])),
  });
  const before = await fingerprint(input, {}, Boolean);
  await runAllOn({
    songs: `${input}/songs`,
    logs: `${input}/logs`,
    field: ["ts=time"],
    playPage: "listen",
  });
  deepStrictEqual(await fingerprint(input, {}, Boolean), before);
});

onBothStores(
  "the notebooks run on a lake whose logs have expired, and leave it as it was",
  async ({ place, s3 }) => {
    const input = inputOf([song()], [play(), play({ ts: NOON + 9 * DAY, level: "paid" })]);
    const { output } = await build({ input, output: place(), s3 });
    Deno.removeSync(input, { recursive: true });
    const before = await fingerprint(output, s3, Boolean);
    await runAllOn(s3 ? { lake: output, s3 } : output);
    deepStrictEqual(await fingerprint(output, s3, Boolean), before);
  },
);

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
