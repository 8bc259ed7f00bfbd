// The operator mistypes.
import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { join } from "node:path";
import { runEtl } from "../commands/etl.ts";
import { build, ndjson, SAMPLE, snapshot, tempFolder, writeFiles } from "../testing/fixtures.ts";
import { lakeOf, plays } from "../testing/lakes.ts";
import { copyFolder, sparkify } from "../testing/services.ts";

const KEEP = { missingInput: "keep" };

Deno.test("the sample never goes into a lake that was built from something else", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  const before = await snapshot(lake.output);
  for (
    const args of [["--missing-input", "keep"], ["--missing-input", "drop", "--input", SAMPLE]]
  ) {
    const { code, err } = await sparkify(["etl", "--lake", lake.output, ...args]);
    equal(code, 2);
    match(err, /was built from .*log_data, so the sample/);
  }
  deepStrictEqual(await snapshot(lake.output), before);
  Deno.removeSync(lake.path("_meta"), { recursive: true });
  const unnamed = (input, output) =>
    runEtl({ input, output, ...KEEP, overwrite: true }, { unnamedInput: true });
  await rejects(unnamed(SAMPLE, lake.output), /was built from other input/);

  const own = await lakeOf({ a: plays([1]) });
  equal((await unnamed(await copyFolder(own.input, tempFolder()), own.output)).plays, 1);
});

Deno.test("mistyped logs fail under keep too, and a folder that has become empty does not", async () => {
  const lake = await lakeOf({ "a.json": plays([1]) });
  const run = (logs) => lake.night({}, { ...KEEP, logs: join(lake.input, logs) });
  await rejects(run("log_dta"), /no input files in .*log_dta/);
  await rejects(run("log_data/*.jsno"), /No input file matches/);
  await rejects(build({ input: tempFolder(), output: lake.output, ...KEEP }), /Cannot find/);
  await run("log_data/*.json");
  lake.write({ "a.json": null });
  equal((await run("log_data/*.json")).plays, 1);
  equal((await run("log_data")).plays, 1);
  await rejects(lake.night({}, { missingInput: "drop" }), /no input files/);
  await rejects(build({ input: lake.input, ...KEEP }), /no input files/);
});

Deno.test("input and a lake that overlap through a link are refused", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  function linkTo(target, path = join(tempFolder(), "link")) {
    Deno.symlinkSync(target, path);
    return path;
  }
  const inside = join(linkTo(join(lake.input, "log_data")), "lake");
  await rejects(build({ input: lake.input, output: inside }), /overlap/);
  await rejects(lake.night({}, { logs: linkTo(lake.path("_meta/runs")) }), /overlap/);
  linkTo(lake.path("songplays"), join(lake.input, "log_data/more"));
  await rejects(lake.night(), /overlap/);
});

Deno.test("a file that is replaced with the same size and time is noticed", async () => {
  const lake = await lakeOf({ a: plays([1, 2]) });
  const path = join(lake.input, "log_data/a");
  const { mtime } = Deno.statSync(path);
  Deno.writeTextFileSync(path, ndjson(plays([1, 2], { level: "paid" })));
  Deno.utimeSync(path, mtime, mtime);
  equal((await lake.night()).files.read, 1);
});

Deno.test("a run that changes a table option says so, also as a dry run", async () => {
  const lake = await lakeOf({ a: plays([1]) }, { match: "loose", songsPartition: "none" });
  for (const dryRun of [true, false]) {
    const { notices } = await lake.night({}, { dryRun, unmatched: "drop" });
    deepStrictEqual(notices.map((notice) => /changes (.*?)\./.exec(notice)[1]), [
      "--match from loose to exact",
      "--unmatched from keep to drop",
      "--songs-partition from none to year-artist",
    ]);
  }
  deepStrictEqual((await lake.night({}, { unmatched: "drop" })).notices, []);
});

Deno.test("the config file repeats a pattern by its key, and a mistyped key is told", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  lake.write({ "x.tmp": "?", "y.bak": "?" });
  const cwd = writeFiles({
    "dl.cfg":
      `INPUT=${lake.input}\nLAKE=${lake.output}\nEXCLUDE=*.tmp\nEXCLUDE=*.bak\nRETIAN=3\nDB_USER=x\n`,
  });
  const { code, err } = await sparkify(["etl"], { cwd });
  deepStrictEqual([code, err.trim()], [
    0,
    "Warning: The config file's key retian is no setting. Did you mean retain?",
  ]);
});
