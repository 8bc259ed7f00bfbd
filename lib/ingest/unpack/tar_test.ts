import { deepStrictEqual, equal, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { SONG_INPUT } from "../../mapping/input_schema.ts";
import { tempFolder } from "../../testing/fixtures.ts";
import { tar, unpack, zip } from "../../testing/packing.ts";

const A = '{"a":1}\n';

Deno.test("long names are read in each format", async () => {
  const names = { USTAR: `${"d".repeat(120)}/a`, GNU: "é".repeat(200), PAX: "夜".repeat(200) };
  for (const [format, name] of Object.entries(names)) {
    const { texts } = await unpack(tar({ [name]: A, b: "" }, format));
    deepStrictEqual(texts, { [`f!${name}`]: A, "f!b": "" });
  }
});

Deno.test("hidden files and links are counted, and the other input is passed over", async () => {
  const archive = tar({
    "./log_data": { type: "5" },
    "./log_data/_dt=2018-11-01/a": A,
    "./log_data/_dt=2018-11-01/._a": "\x01\x02",
    "./log_data/_temporary/a": A,
    "./log_data/latest": { type: "2", linkname: "_dt=2018-11-01/a" },
    "./log_data/twin": { type: "1", linkname: "./log_data/_dt=2018-11-01/a" },
    "./song_data/s": A,
  });
  deepStrictEqual(await unpack(archive), {
    texts: { "f!log_data/_dt=2018-11-01/a": A },
    skipped: 4,
  });
  deepStrictEqual((await unpack(archive, { schema: SONG_INPUT })).texts, { "f!song_data/s": A });
});

Deno.test("links to later members, to folders and through links are sound", async () => {
  const link = (linkname) => ({ type: "2", linkname });
  const archive = tar({
    newest: link("current/a"),
    current: link("2018/11/"),
    next: link("empty"),
    top: link("."),
    ".gone": link("nowhere"),
    empty: { type: "5" },
    "2018/11/a": A,
  });
  deepStrictEqual(await unpack(archive), { texts: { "f!2018/11/a": A }, skipped: 5 });
});

Deno.test("an archive of both inputs gives only what is in their folders", async () => {
  const options = { shared: true, folder: tempFolder() };
  const members = { "raw/NOTES": "hi", "raw/Log-Data.tar": tar({ a: A }), "raw/song_data/s": A };
  for (const pack of [tar, zip]) {
    deepStrictEqual(await unpack(pack(members), options), {
      texts: { "f!raw/Log-Data.tar!a": A },
      skipped: 1,
    });
  }
  const unnamed = { "events/a": A, "song_data/s": A };
  await rejects(unpack(gzipSync(tar(unnamed)), options), /no files in log_data or log-data/);
  await rejects(unpack(gzipSync(A), options), /name them with --logs/);
  equal((await unpack(zip(unnamed), options)).texts["f!events/a"], A);
});

Deno.test("a cut archive is refused, between members too, and under a whole gzip", async () => {
  const archive = tar({ a: A, b: A });
  for (const length of [300, 512, 515, 1024, 1100, 1536, 2048, 2560, 3071]) {
    const cut = archive.subarray(0, length);
    for (const file of [cut, gzipSync(cut)]) await rejects(unpack(file), /tar archive ends early/);
  }
  await rejects(unpack(gzipSync(archive).subarray(0, -3)), /gzip stream ends early/);
});

Deno.test("archives that were joined are all read, and other data after one is refused", async () => {
  const first = tar({ a: A });
  deepStrictEqual((await unpack(Buffer.concat([first, tar({ b: A })]))).texts, {
    "f!a": A,
    "f!b": A,
  });
  await rejects(
    unpack(Buffer.concat([first, Buffer.from(A.repeat(99))])),
    /tar archive is damaged/,
  );
});

Deno.test("a member that cannot be read is named", async () => {
  for (
    const [content, message] of [
      [gzipSync(A.repeat(99)).subarray(0, -4), /gzip stream ends early/],
      ["Obj\x01\x04\x14avro.codec", /Avro/],
      [{ type: "2", linkname: "/var/log/app" }, /outside the archive/],
      [{ type: "2", linkname: "../../app" }, /outside the archive/],
      [{ type: "2", linkname: "gone" }, /link to d\/gone, which the archive lacks/],
      [{ type: "2", linkname: "../.snapshot/a" }, /which is hidden/],
      [{ type: "1", linkname: "song_data/a" }, /not part of this input/],
    ]
  ) await rejects(unpack(tar({ a: A, "d/b": content })), { file: "f!d/b", message });
});

Deno.test("what would be misread as plain members is refused", async () => {
  const sparse = { type: "0", pax_headers: { "GNU.sparse.major": "1" } };
  await rejects(unpack(tar({ a: sparse })), /stored sparse/);
  await rejects(unpack(tar({ a: { type: "S" } }, "GNU")), /stored sparse/);
  await rejects(unpack(tar({ a: { type: "M" } }, "GNU")), /one volume/);
  await rejects(unpack(tar({ ["a".repeat(2 << 20)]: A })), /a header is too long/);
});
