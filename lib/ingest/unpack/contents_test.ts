import { deepStrictEqual, equal, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { constants, gzipSync, zstdCompressSync } from "node:zlib";
import { randomInt, seeded } from "../../commands/generate/random.ts";
import { tempFolder } from "../../testing/fixtures.ts";
import { bzip2, inChunks, tar, unpack, zip } from "../../testing/packing.ts";
import { UndecodableError } from "../limits.ts";
import { isPlain, unpackFile } from "./contents.ts";

const [A, B] = ['{"song":"Jóga 夜"}\n', '{"song":"Hyperballad"}\n'];
const joined = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const nuls = (count) => Buffer.alloc(count);
const le = (text) => Buffer.from(text, "utf16le");
const be = (text) => le(text).swap16();
const folder = tempFolder();
const textsOf = async (file, step) => (await unpack(file, { step, folder })).texts;

const TAR = tar({ a: A, b: gzipSync(B) });
const BZIP2 = joined(bzip2(A), bzip2(""), bzip2(B, 9));
const MEMBERS = { "f!a": A, "f!b": B };
const FORMS = {
  "gzip": [joined(gzipSync(A), gzipSync(""), gzipSync(B), nuls(9)), { f: A + B }],
  "zstd": [joined(zstdCompressSync(A), zstdCompressSync(B)), { f: A + B }],
  "bzip2": [joined(BZIP2, nuls(9)), { f: A + B }],
  "tar": [TAR, MEMBERS],
  "tar.gz": [gzipSync(TAR), MEMBERS],
  "tar.zst": [zstdCompressSync(TAR), MEMBERS],
  "tar.bz2": [bzip2(TAR), MEMBERS],
  "zip": [zip({ a: A, b: bzip2(B) }), MEMBERS],
  "a zip in a tar": [tar({ z: zip({ a: A }), b: B }), { "f!z!a": A, "f!b": B }],
  "NULs in gzip": [gzipSync(joined(nuls(5001), A)), { f: A }],
  "NULs in a member": [tar({ a: joined(nuls(1024), A) }), { "f!a": A }],
  "NULs alone": [nuls(5000), { f: "" }],
};
for (const [name, [file, texts]] of Object.entries(FORMS)) {
  Deno.test(`${name} is unpacked, however it is cut into chunks`, async () => {
    ok(!isPlain(file));
    for (const step of [1, 7, 512, file.length]) deepStrictEqual(await textsOf(file, step), texts);
  });
}

Deno.test("only text that needs no unpacking is plain", () => {
  const mustard = `{"a":"${" ".repeat(250)}mustard"}`;
  equal(mustard.indexOf("ustar"), 257);
  for (const text of ["", A, `[${A}]`, `12:00 ${A}`, mustard]) ok(isPlain(Buffer.from(text)), text);
  for (const file of [le(A), be(A), joined(nuls(1), A), tar({ "{a}": A }), joined("PAR1")]) {
    ok(!isPlain(file));
  }
});

Deno.test("NULs at the start do not hide the encoding", async () => {
  for (const count of [0, 1, 2, 3, 4, 511, 512, 4096, 70_001, 70_002]) {
    const unmarked = count % 2 ? [] : [le(A), be(A)];
    for (const text of [A, le(`\ufeff${A}`), be(`\ufeff${A}`), ...unmarked]) {
      deepStrictEqual(await textsOf(joined(nuls(count), text), 1000), { f: A });
    }
  }
  for (const hex of ["0000feff0000007b", "0000007b0000002200000061"]) {
    await rejects(textsOf(Buffer.from(hex, "hex")), /UTF-32/);
  }
});

async function* repeated(bytes, times, end = joined()) {
  for (let n = 0; n < times; n++) yield bytes;
  yield end;
}

Deno.test("gigabytes of NULs are passed over, and under gzip they are no bomb", async () => {
  deepStrictEqual(await textsOf(repeated(nuls(8 << 20), 600, joined(A))), { f: A });
  const packed = repeated(gzipSync(nuls(8 << 20)), 40, gzipSync(A));
  deepStrictEqual(await textsOf(packed), { f: A });
});

const many = (bytes, times) => Buffer.concat(Array(times).fill(bytes));
const SPACES = Buffer.alloc(8 << 20, " ");
function hugeMember(name) {
  const header = tar({ [name]: "" }, "GNU").subarray(0, 512);
  header.write("77777777777", 124);
  header.fill(" ", 148, 156);
  header.write(`${header.reduce((a, b) => a + b).toString(8).padStart(6, "0")}\0`, 148);
  return joined(gzipSync(header), many(gzipSync(SPACES), 200));
}
const BOMBS = {
  "bzip2": () => many(bzip2(SPACES, 9), 200),
  "a member": () => hugeMember("a"),
  "a member that is not read": () => hugeMember(".hidden"),
  "members that are each within the limit": () =>
    many(tar({ a: gzipSync(SPACES) }).subarray(0, 8704), 40),
  "empty members": () => many(gzipSync(many(tar({ _a: "" }).subarray(0, 512), 10_000)), 8),
  "empty bzip2 streams": () => gzipSync(many(bzip2(""), 100_000)),
  "NULs without end": () => many(zstdCompressSync(nuls(64 << 20)), 100),
};
for (const [name, make] of Object.entries(BOMBS)) {
  Deno.test(`a bomb is refused: ${name}`, async () => {
    const options = { name: "f", schema: { name: "logs" }, onSkipped() {} };
    await rejects(async () => {
      for await (const text of unpackFile(inChunks(make()), options)) {
        for await (const _ of text.chunks);
      }
    }, /expands to more than 500 times/);
  });
}

Deno.test("archives count toward the limit on layers", async () => {
  const four = gzipSync(tar({ a: bzip2(le(A)) }));
  deepStrictEqual(await textsOf(four), { "f!a": A });
  await rejects(textsOf(tar({ b: four })), /more than 4 deep/);
});

Deno.test("a failure of the source is not taken for damage, and the source is closed", async () => {
  for (const [file] of Object.values(FORMS)) {
    const failure = new Error("the network is down");
    const failing = async function* () {
      yield* inChunks(file.subarray(0, -12));
      throw failure;
    };
    await rejects(textsOf(failing()), (error) => error === failure);
  }
  let closed = false;
  async function* endless() {
    try {
      yield* repeated(gzipSync("Obj\x01".repeat(200)), Infinity);
    } finally {
      closed = true;
    }
  }
  await rejects(textsOf(endless()), /Avro/);
  ok(closed);
  deepStrictEqual([...Deno.readDirSync(folder)], []);
});

Deno.test("bzip2 of many blocks is read, and a wrong checksum, a cut or a tail is refused", async () => {
  const random = seeded(2);
  const text = Array.from({ length: 30_000 }, () => `{"n":${randomInt(random, 1e9)}}\n`).join("");
  for (const level of [1, 9]) deepStrictEqual(await textsOf(bzip2(text, level), 5000), { f: text });
  const one = bzip2(A);
  for (const at of [11, one.length - 2]) {
    await rejects(textsOf(one.with(at, one[at] ^ 1)), /the bzip2 stream is damaged/);
  }
  for (let length = 1; length < one.length; length++) {
    await rejects(textsOf(joined(one, one.subarray(0, length))), /the bzip2 stream ends early/);
  }
  await rejects(textsOf(joined(one, B)), /other data follows the bzip2 stream/);
});

Deno.test("a zip archive that counts too few of its files is refused", async () => {
  const file = zip({ a: A, b: B });
  for (const fromEnd of [12, 14]) file[file.length - fromEnd] = 1;
  await rejects(textsOf(file), /more files than its index counts/);
});

Deno.test("a mutated file gives its own text or is refused", async () => {
  const random = seeded(11);
  const checksummed = { params: { [constants.ZSTD_c_checksumFlag]: 1 } };
  const targets = {
    gzip: [gzipSync(A + B)],
    bzip2: [BZIP2],
    zstd: [joined(...[A, B].map((text) => zstdCompressSync(text, checksummed)))],
    zip: [zip({ a: A + B })],
    "tar.gz": [gzipSync(TAR)],
    "tar.bz2": [FORMS["tar.bz2"][0]],
    // Nothing guards a plain member's bytes, so these have checksums of their own.
    tar: [tar({ ["é".repeat(60)]: gzipSync(A), b: gzipSync(B) }).subarray(0, 4096), [1536, 2560]],
  };
  for (const [name, [file, members = []]] of Object.entries(targets)) {
    let refused = 0;
    for (let run = 0; run < 250; run++) {
      // Without its magic number, a file is no longer of its form.
      const at = 4 + randomInt(random, file.length - 4);
      if (members.some((start) => at >= start && at < start + 2)) continue;
      const noise = Array.from({ length: randomInt(random, 3) }, () => randomInt(random, 256));
      const removed = random() < 0.7 ? noise.length : randomInt(random, 3);
      const bytes = joined(file.subarray(0, at), noise, file.subarray(at + removed));
      const texts = await textsOf(bytes, 1 + randomInt(random, 600)).catch((error) => {
        ok(error instanceof UndecodableError, `${name} at ${at}: ${error.stack}`);
        refused++;
      });
      if (texts) equal(Object.values(texts).join(""), A + B, `${name} at ${at}`);
    }
    ok(refused > 50, `${name}: ${refused} refused`);
  }
});
