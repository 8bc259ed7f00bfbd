// What `--exclude` does to the members of archives, from one run to the next.
import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { build, ndjson, song, tempFolder, writeFiles } from "../../testing/fixtures.ts";
import { assertSound, manifestOf, plays, playsIn, range } from "../../testing/lakes.ts";
import { tar, zip } from "../../testing/packing.ts";

const log = (...numbers) => ndjson(plays(numbers));

function lakeWith(files) {
  const input = writeFiles({ "song_data/a.json": [song()], ...files });
  const output = join(tempFolder(), "lake");
  return { output, run: (options) => build({ input, output, ...options }) };
}

Deno.test("an archive counts as a folder, and an anchored pattern stays outside it", async () => {
  const inner = gzipSync(tar({ "c.json": log(3) }));
  const archive = zip({ "a.json": log(1), "old/b.json": log(2), "inner.tgz": inner });
  for (
    const [name, pattern, expected] of [
      ["log_data/x.zip", "old", [1, 3]],
      ["log_data/x.zip", "x.zip/inner.tgz/c.*", [1, 2]],
      ["log_data/x.zip", "x.zip!a.json", [2, 3]],
      ["log_data/x.zip", "./a.json", [1, 2, 3]],
      ["log_data.zip", "old/*.json", [1, 3]],
    ]
  ) {
    const { output } = await lakeWith({ [name]: archive, "song_data/b.json": [song()] })
      .run({ exclude: [pattern] });
    deepStrictEqual(await playsIn(output), expected, pattern);
  }
});

Deno.test("the advice for a bad member leaves out only that member", async () => {
  for (const name of ["log_data/x.zip", "log_data.zip"]) {
    const { run, output } = lakeWith({ [name]: zip({ "b.json": log(1), "c [1]": "Obj\x01" }) });
    const message = await run().catch((error) => error.message);
    match(message, /zip!c \[1\]: it is an Avro file/);
    const { notices } = await run({ exclude: [/--exclude '(.*)'/.exec(message)[1]] });
    match(notices.join(), /left out by --exclude: .*zip!c \[1\]/);
    deepStrictEqual(await playsIn(output), [1]);
  }
});

const MEMBERS = { "b.json": log(0, 1), "test.json": log(2), "c.json": log(3, 4) };

Deno.test("an archive is read again only if the patterns may choose other members", async () => {
  const { run, output } = lakeWith({ "log_data/x": zip(MEMBERS), "log_data/y.zip": log(5) });
  const filesRead = async (...exclude) => (await run({ exclude })).files.read;
  equal(await filesRead("test*", "*.tmp"), 3);
  deepStrictEqual(await playsIn(output), [0, 1, 3, 4, 5]);
  deepStrictEqual([await filesRead("*.tmp", "test*"), await filesRead("test*")], [0, 0]);
  equal(await filesRead(), 1);
  deepStrictEqual(await playsIn(output), range(0, 6));
});

Deno.test("the rows of a member that is excluded later are those of a missing file", async () => {
  const { run, output } = lakeWith({ "log_data/x.zip": zip(MEMBERS) });
  const exclude = ["test.json"];
  await run();
  await rejects(run({ exclude }), /The lake has the only copy of these rows/);
  for (const full of [false, true]) {
    await run({ exclude, missingInput: "keep", full });
    deepStrictEqual(await playsIn(output), range(0, 5));
  }
  await run({ exclude, missingInput: "keep", dropInput: ["x.zip"] });
  deepStrictEqual(await playsIn(output), [0, 1, 3, 4]);
  await run();
  deepStrictEqual(await playsIn(output), range(0, 5));
  await assertSound(output);
});

Deno.test("a new pattern reaches an archive that an earlier release read", async () => {
  const { run, output } = lakeWith({ "log_data/x.zip": zip(MEMBERS) });
  await run();
  const manifest = await manifestOf(output);
  delete Object.values(manifest.inputs.logs.files)[0].archive;
  writeFiles({ "_meta/manifest.json": JSON.stringify(manifest) }, output);
  await run({ exclude: ["test.json"], missingInput: "drop" });
  deepStrictEqual(await playsIn(output), [0, 1, 3, 4]);
});
