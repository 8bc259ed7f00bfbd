import { deepStrictEqual, equal, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import pl from "nodejs-polars";
import {
  build,
  DAY,
  fingerprint,
  inputOf,
  NOON,
  play,
  putFiles,
  snapshot,
  song,
  tempFolder,
  writeFiles,
} from "../testing/fixtures.ts";
import { onBothStores } from "../testing/services.ts";
import { SONGS, USERS } from "../tables/schema.ts";
import { checkKey, checkReferences } from "./checks.ts";
import { describeFile } from "./manifest.ts";
import { openLake } from "./open.ts";
import { verify } from "./verify.ts";

const input = inputOf([song()], [
  play(),
  play({ ts: NOON + 1, userId: "27" }),
  play({ ts: NOON + DAY }),
]);
const FACTS = "songplays/year=2018/month=11/part-2018-11-12.snappy.parquet";
const USERS_FILE = "users/part-00000.snappy.parquet";
const faultsOf = async (lake) => (await verify(lake)).faults.map(({ kind, file }) => [kind, file]);
const manifestOf = (lake) => JSON.parse(Deno.readTextFileSync(join(lake, "_meta/manifest.json")));

const DAMAGE = {
  missing: () => null,
  cut: (bytes) => bytes.subarray(0, -9),
  altered: (bytes) => Buffer.from(bytes).fill("!", 20, 21),
};
for (const [kind, damage] of Object.entries(DAMAGE)) {
  Deno.test(`a ${kind} file is named, and a full run repairs it`, async () => {
    const { output } = await build({ input });
    const expected = await fingerprint(output);
    const keys = [USERS_FILE, FACTS, manifestOf(output).groups.catalog[0].key];
    for (const key of keys) {
      writeFiles({ [key]: damage(Deno.readFileSync(join(output, key))) }, output);
    }
    deepStrictEqual(await faultsOf(output), keys.map((key) => [kind, key]));
    // A listing shows what is missing or cut, so even a plain run mends that.
    await build({ input, output, full: kind === "altered" });
    deepStrictEqual([await faultsOf(output), await fingerprint(output)], [[], expected]);
  });
}

Deno.test("a plain run puts back a missing table file without reading input", async () => {
  const { output } = await build({ input });
  for (const key of Object.keys(await fingerprint(output))) {
    const { files } = await build({ input, output: writeFiles({ [key]: null }, output) });
    deepStrictEqual([files.read, files.written, await faultsOf(output)], [0, 1, []]);
  }
});

Deno.test("altered state is never built on", async () => {
  const { output } = await build({ input });
  const { key } = manifestOf(output).groups["plays/2018-11-12"][0];
  writeFiles({ [key]: DAMAGE.altered(Deno.readFileSync(join(output, key))) }, output);
  await rejects(build({ input, output, match: "loose" }), /it is altered\. Run etl --full/);
});

/** Changes a table file, and the manifest with it, as a faulty writer would. */
function rewrite(lake, group, change) {
  const manifest = manifestOf(lake);
  const { key } = manifest.groups[group][0];
  const frame = change(pl.readParquet(join(lake, key)));
  const bytes = frame.writeParquet();
  manifest.groups[group] = [describeFile(key, bytes, frame.height)];
  return writeFiles({ [key]: bytes, "_meta/manifest.json": JSON.stringify(manifest) }, lake);
}

Deno.test("repeated keys, dangling references and wrong types are found in the rows", async () => {
  const faultsAfter = async (...args) =>
    await faultsOf(rewrite((await build({ input })).output, ...args));
  deepStrictEqual(await faultsAfter("users", (rows) => rows.vstack(rows)), [["key", USERS_FILE]]);
  deepStrictEqual(await faultsAfter("songplays/2018-11-12", (rows) => rows.vstack(rows)), [[
    "key",
    FACTS,
  ]]);
  for (const group of ["users", "time/2018-11-12"]) {
    deepStrictEqual(await faultsAfter(group, (rows) => rows.head(1)), [["reference", FACTS]]);
  }
  deepStrictEqual(await faultsAfter("users", (rows) => rows.drop("level")), [[
    "unreadable",
    USERS_FILE,
  ]]);
});

Deno.test("the checks before publishing refuse null keys, repeats and dangling references", async () => {
  const ids = (name, ...values) => pl.DataFrame([pl.Series(name, values, pl.String)]).lazy();
  await rejects(checkKey(USERS, ids("user_id", "a", null)), /users has 1 row with no user_id/);
  await rejects(checkKey(USERS, ids("user_id", "a", "b", "a")), /users has 1 repeated user_id/);
  await rejects(
    checkReferences(ids("song_id", "a", "b", null), SONGS, ids("song_id", "a")),
    /1 song_id value of songplays not in songs/,
  );
});

onBothStores(
  "others' files are refused, and --overwrite touches only the table folders",
  async ({ place, s3 }) => {
    const outside = {
      "notes.txt": "mine",
      "songs-old/a.parquet": "mine",
      "_meta/state/mine.txt": "mine",
    };
    const output = await putFiles(
      { ...outside, [USERS_FILE]: "Spark's", "songs/_SUCCESS": "" },
      place(),
      s3,
    );
    const before = await snapshot(output, s3);
    await rejects(
      build({ input, output, s3 }),
      /2 files that sparkify did not write.*_SUCCESS.*--overwrite/s,
    );
    deepStrictEqual(await snapshot(output, s3), before);
    await build({ input, output, s3, overwrite: true });
    const after = await snapshot(output, s3);
    ok(Object.keys(outside).every((key) => after[key] === before[key]));

    await putFiles({ "time/stray.parquet": "x" }, output, s3);
    deepStrictEqual((await verify(output, s3)).faults.map(({ kind }) => kind), ["stray"]);
    await rejects(build({ input, output, s3, full: true }), /stray\.parquet/);
    equal((await build({ input, output, s3, overwrite: true })).files.deleted, 1);
    ok((await verify(output, s3)).ok);
  },
);

Deno.test("--overwrite removes a link, and nothing that it points to", async () => {
  const [output, elsewhere] = [
    writeFiles({ "songs/x": "" }),
    writeFiles({ "artist_id=AR1/keep": "mine" }),
  ];
  Deno.symlinkSync(elsewhere, join(output, "songs/year=1997"));
  await build({ input, output, overwrite: true });
  deepStrictEqual(Object.keys(await snapshot(elsewhere)), ["artist_id=AR1/keep"]);
});

Deno.test("a lake inside its input, or input inside its tables, is refused", async () => {
  await rejects(build({ input, output: join(input, "log_data/lake") }), /overlap/);
  const output = writeFiles({ "songs/a.json": [song()] });
  await rejects(build({ input, songs: join(output, "songs"), output, overwrite: true }), /overlap/);
});

Deno.test("a newer format is refused by every command, and a damaged manifest needs --overwrite", async () => {
  const { output } = await build({ input });
  writeFiles({ "_meta/manifest.json": '{"format": 2}' }, output);
  const before = await fingerprint(output, undefined, () => true);
  for (
    const use of [verify, openLake, () => build({ input, output, full: true, overwrite: true })]
  ) {
    await rejects(use(output), /has format version 2, and this sparkify reads up to 1/);
  }
  deepStrictEqual(await fingerprint(output, undefined, () => true), before);
  writeFiles({ "_meta/manifest.json": '{"format": 1, "gro' }, output);
  await rejects(build({ input, output }), /it is damaged.*--full --overwrite/);
  await build({ input, output, overwrite: true });
  deepStrictEqual(await faultsOf(output), []);
  await rejects(verify(tempFolder()), /There is no lake at/);
});
