import { deepStrictEqual, equal, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { verify } from "../mod.ts";
import {
  build,
  fingerprint,
  inputOf,
  play,
  putFiles,
  snapshot,
  song,
  writeFiles,
} from "../testing/fixtures.ts";
import { onBothStores } from "../testing/services.ts";

const input = inputOf([song()], [play()]);

Deno.test("a plain run puts back a missing table file without reading input", async () => {
  const { output } = await build({ input });
  for (const key of Object.keys(await fingerprint(output))) {
    const { files } = await build({ input, output: writeFiles({ [key]: null }, output) });
    deepStrictEqual([files.read, files.written, (await verify(output)).faults], [0, 1, []]);
  }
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
      { ...outside, "users/part-1.parquet": "Spark's", "songs/x.csv": "" },
      place(),
      s3,
    );
    const before = await snapshot(output, s3);
    await rejects(
      build({ input, output, s3 }),
      /2 files that sparkify did not write.*x\.csv.*--overwrite/s,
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
