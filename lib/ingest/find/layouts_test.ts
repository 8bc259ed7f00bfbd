// However the input is packed and laid out, the lake is the same.
import { deepStrictEqual, equal, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import {
  build,
  fingerprint,
  inputOf,
  ndjson,
  NOON,
  play,
  posixTest,
  putFiles,
  song,
  writeFiles,
} from "../../testing/fixtures.ts";
import { bzip2, tar } from "../../testing/packing.ts";
import { onBothStores } from "../../testing/services.ts";

const SONGS = ndjson([song()]);
const [A, B] = [0, 1].map((n) => ndjson([play({ ts: NOON + n })]));
const STRAY = ndjson([play({ ts: NOON + 9 })]);
const truncated = (text) => Buffer.concat([Buffer.alloc(70_001), Buffer.from(text)]);

const LAYOUTS = {
  "a backup of both folders": [{
    "weekly.0": bzip2(tar({
      "srv/README": "Logs of the player.",
      "srv/log-data/_day=12/a": truncated(A),
      "srv/log-data/b.gz": gzipSync(B),
      "srv/song_data/s": SONGS,
    })),
  }, { input: "weekly.0" }],
  "an archive and partitions in --input": [{
    "raw/song_data.tgz": gzipSync(tar({ s: truncated(SONGS) }, "GNU")),
    "raw/log_data/_y=2018/_m=11/a.bz2": bzip2(A),
    "raw/log_data/_y=2018/b": truncated(B),
    "raw/log_data/_y=2018/_temporary/c": STRAY,
  }, { input: "raw" }],
  "globs below a name with brackets": [{
    "eu [prod]/catalog-1.bz2": bzip2(SONGS),
    "eu [prod]/web1/a.log": A,
    "eu [prod]/web2/b.log": B,
    "eu [prod]/web2/b.tmp": STRAY,
    "eu p/web1/a.log": STRAY,
  }, { songs: "eu [prod]/catalog-*", logs: "eu [prod]/web[12]/*.log" }],
};

const plain = await fingerprint((await build({ input: inputOf(SONGS, A + B) })).output);

for (const [name, [files, names]] of Object.entries(LAYOUTS)) {
  onBothStores(`${name}: the lake is that of plain files`, async ({ place, s3 }) => {
    const top = await putFiles(files, place(), s3);
    const where = Object.entries(names).map(([option, name]) => [option, `${top}/${name}`]);
    const { output, plays, rejected } = await build({ ...Object.fromEntries(where), s3 });
    deepStrictEqual([plays, rejected, await fingerprint(output)], [2, 0, plain]);
  });
}

posixTest("a dangling link stops a run, and can be skipped or excluded", async () => {
  const input = inputOf(SONGS, A);
  Deno.symlinkSync("/no/such/log", join(input, "log_data/current"));
  await rejects(build({ input }), /log_data\/current: it is a symbolic link to \/no\/such\/log/);
  equal((await build({ input, badFiles: "skip" })).badFiles.length, 1);
  equal((await build({ input, exclude: ["current"] })).plays, 1);
});

Deno.test("a folder behind a link that now dangles is not taken to have expired", async () => {
  const [input, disk] = [writeFiles({ "song_data/s": SONGS }), writeFiles({ "logs/a": A })];
  Deno.symlinkSync(join(disk, "logs"), join(input, "log_data"));
  const { output } = await build({ input });
  const before = await fingerprint(output);
  Deno.renameSync(join(disk, "logs"), join(disk, "unmounted"));
  await rejects(build({ input, output, missingInput: "drop" }), /it is a symbolic link/);
  deepStrictEqual(await fingerprint(output), before);
});
