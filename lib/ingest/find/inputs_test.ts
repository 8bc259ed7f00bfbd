import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { join } from "node:path";
import { LOG_INPUT } from "../../mapping/input_schema.ts";
import { normalizeLocation, openStore } from "../../support/storage/location.ts";
import { posixTest, putFiles, writeFiles } from "../../testing/fixtures.ts";
import { tar } from "../../testing/packing.ts";
import { onBothStores } from "../../testing/services.ts";
import { findInput, noFilesError } from "./inputs.ts";

const filled = (names) => Object.fromEntries(names.map((name) => [name, "{}"]));
const keysOf = (entries) => entries.map(({ key }) => key);
const find = (locations, options) =>
  findInput(LOG_INPUT, locations, { open: openStore, access: {}, notice() {}, ...options });

onBothStores("a glob lists below its fixed folder, and a real name wins", async ({ place, s3 }) => {
  const names = ["a.json", "a1.json", "a[1].json", "17/a.json", "18/11/a.json", "18/11/b.gz"];
  const top = await putFiles(
    filled([...names, "18/_SUCCESS", "[x]/a.json", "x/b.json", "y1/[z] {a,b}/c.json", "y1/_raw/c"]),
    place(),
    s3,
  );
  for (
    const [logs, root, keys] of [
      ["*.json", "", ["a.json", "a1.json", "a[1].json"]],
      ["1?", "", ["17/a.json", "18/11/a.json", "18/11/b.gz"]],
      ["18/**/*.json", "/18", ["11/a.json"]],
      ["{17,18/11}/a.json", "", ["17/a.json", "18/11/a.json"]],
      ["a[0-9].json", "", ["a1.json"]],
      ["a[1].json", "/a[1].json", [""]],
      ["[x]", "/[x]", ["a.json"]],
      ["[x]/*.json", "/[x]", ["a.json"]],
      ["y*/[z] {a,b}/*.json", "", ["y1/[z] {a,b}/c.json"]],
      ["y*/_r*", "", ["y1/_raw/c"]],
      ["y*/*/c", "", []],
      ["19*/*", "", []],
      ["missing", "/missing", []],
    ]
  ) {
    const listing = await find({ logs: `${top}/${logs}` }, { access: s3 });
    deepStrictEqual([logs, listing.root, keysOf(listing.files)], [
      logs,
      normalizeLocation(top + root),
      keys,
    ]);
  }
});

Deno.test("on disk, a glob looks only into folders that it could take from", async () => {
  const top = writeFiles(filled(["logs-1/a", "logs-2/a", "logs-2/big/a", "logs-3", "lake/a"]));
  for (
    const [logs, keys, folders] of [
      ["logs-*", ["logs-1/a", "logs-2/a", "logs-2/big/a", "logs-3"], ["logs-1", "logs-2"]],
      ["l*s-?/a", ["logs-1/a", "logs-2/a"], []],
      [`{${"longer-than-any-name,".repeat(15)}lake}/a`, ["lake/a"], []],
    ]
  ) {
    const listed = [];
    const open = async (location) => {
      const store = await openStore(location);
      return { ...store, list: (...args) => (listed.push(args[0]), store.list(...args)) };
    };
    const { files } = await find({ logs: join(top, logs) }, { open });
    deepStrictEqual([keysOf(files), listed], [keys, folders]);
  }
});

Deno.test("finding nothing names the glob, or the option that took everything", async () => {
  const top = writeFiles(filled(["a.json"]));
  const why = async (logs, exclude) =>
    noFilesError(LOG_INPUT, await openStore(top), await find({ logs }, { exclude })).message;
  match(await why(join(top, "*.gz")), /No input file matches .*\*\.gz\. Check --input or --logs/);
  match(await why(top, ["a*"]), /but for 1 file that --exclude takes/);
});

posixTest("a dangling link is a bad file wherever it stands, and can be excluded", async () => {
  const top = writeFiles(filled(["by-month/10/a.json"]));
  for (const link of ["log_data", "by-month/11"]) Deno.symlinkSync("/no/such", join(top, link));
  for (
    const [where, key] of [
      [{ input: top }, ""],
      [{ logs: join(top, "log_data") }, ""],
      [{ logs: join(top, "by-month") }, "11"],
      [{ logs: join(top, "by-month/*/*.json") }, "11"],
      [{ logs: join(top, "by-*/**/*.json") }, "by-month/11"],
    ]
  ) {
    const { root, files } = await find(where);
    equal(files.at(-1).key, key);
    await rejects((await openStore(root)).read(files.at(-1), 0, 1), /link to \/no\/such/);
    equal((await find(where, { exclude: ["11", "log_data"] })).excluded.length, 1);
  }
  await rejects(find({ input: join(top, "log_data") }), /link to \/no\/such/);
});

posixTest("a glob's match that is a link says where it leads", async () => {
  const top = Deno.realPathSync(writeFiles(filled(["in/a", "elsewhere"])));
  Deno.symlinkSync("../elsewhere", join(top, "in/b"));
  const { files } = await find({ logs: join(top, "in/?") });
  deepStrictEqual(files.map(({ real }) => real), [undefined, join(top, "elsewhere")]);
});

onBothStores("--input is an archive of both whatever its name", async ({ place, s3 }) => {
  const top = await putFiles({ "nightly.3": tar({ a: "{}" }), "a.json": "{}" }, place(), s3);
  const input = `${top}/nightly.3`;
  const { root, shared } = await find({ input }, { access: s3 });
  deepStrictEqual([root, shared], [input, true]);
  equal((await find({ input, songs: top }, { access: s3 })).shared, false);
  equal(await find({ input: `${top}/a.json` }, { access: s3 }), undefined);
});

onBothStores(
  "partitions are read, hidden files counted and exclusions listed",
  async ({ place, s3 }) => {
    const read = ["_dt=2018-11-01/_hour=1/a", "_dt=2018-11-02.json", "b.json"];
    const hidden = [
      "_dt=2018-11-01/_SUCCESS",
      "_temporary/dt=1/a",
      "_dt=1_$folder$",
      ".dt=1/a",
      "Thumbs.db",
    ];
    const names = [...read, ...hidden, "old/a", "x/cut.gz"].map((name) => `log_data/${name}`);
    const input = await putFiles(filled(names), place(), s3);
    const { files, skipped, excluded } = await find({ input }, {
      access: s3,
      exclude: ["old", "*.gz"],
    });
    deepStrictEqual([keysOf(files), skipped, keysOf(excluded)], [read, 5, ["old/a", "x/cut.gz"]]);
  },
);

onBothStores("an archive stands in for a folder, or for all input", async ({ place, s3 }) => {
  const notices = [];
  const options = { access: s3, notice: (message) => notices.push(message) };
  const input = await putFiles(filled(["all.tar.bz2"]), place(), s3);
  equal(await find({ input }, options), undefined);
  equal(
    (await find({ input: `${input}/all.tar.bz2` }, options)).root,
    normalizeLocation(`${input}/all.tar.bz2`),
  );
  await putFiles(filled(["Log-Data.tgz"]), input, s3);
  deepStrictEqual(keysOf((await find({ input }, options)).files), [""]);
  await putFiles(filled(["log_data/a"]), input, s3);
  const folder = normalizeLocation(`${input}/log_data`);
  equal((await find({ input }, options)).root, folder);
  deepStrictEqual(notices, [`Reading ${folder}, and not Log-Data.tgz.`]);
});
