import { deepStrictEqual, doesNotMatch, equal, match, ok } from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "../lib/testing/fixtures.ts";
import "../lib/testing/services.ts";
import {
  executeNotebook,
  installJupyter,
  notebookNames,
  NOTEBOOKS,
} from "../tasks/tools/jupyter.ts";
import { freePorts, waitFor } from "../tasks/tools/process.ts";

const EXPECTED = {
  "1_raw_data.ipynb": [
    /events \| 21 \| 2200 \| 326 \| 0/,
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
    /updated \| 1 \| 3 \| 1874 \| 1/,
    /bad\.json \| 2 \| bad_ts/,
    /cut \| users/,
    /ok: true/,
  ],
  "4_analysis.ipynb": [
    /Jonah Castillo \| 259/,
    /chart: .*Broken Parade of the Garden/,
    /chart: .*paying listeners/,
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
        if (/^(show|chart|bars|plan|brief)\(/m.test(cell.source.join(""))) {
          ok(shown(cell), cell.source.join(""));
        }
      }
    }
    doesNotMatch(committed, /"[^"\n]*(\/tmp\/|\/home\/|\/root\/|\/Users\/)/);
    ok(!committed.includes(ROOT));
  });
}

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
