// One conformance suite, run on disk, on a real S3 server, and on a mock of each kind of bucket.
import { deepStrictEqual, equal, notEqual, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { putFiles } from "../../testing/fixtures.ts";
import { BUCKETS, mockBucket } from "../../testing/mock_bucket.ts";
import { onBothStores } from "../../testing/services.ts";
import { mapConcurrent } from "../concurrency.ts";
import { openStore } from "./location.ts";
import { FileChangedError } from "./store.ts";

const bytes = (text) => Buffer.from(text);
const textAt = async (store, key) =>
  (await store.load(key).then((f) => f && Buffer.from(f.bytes)))?.toString();
const keysOf = async (store, folder = "") => (await store.list(folder)).map(({ key }) => key);

function conforms(name, files, fn) {
  const open = async (place, s3) => openStore(await putFiles(files, place, s3), s3);
  onBothStores(name, async ({ place, s3 }) => fn(await open(place(), s3), 1000));
  Deno.test(`${name}, on each kind of bucket`, async (t) => {
    for (const [kind, habits] of Object.entries(BUCKETS)) {
      await t.step(kind, async () => {
        await using bucket = await mockBucket(habits);
        await fn(await open(bucket.url, bucket.s3), bucket.pageSize);
      });
    }
  });
}

conforms("what is absent reads as absent", {}, async (store) => {
  deepStrictEqual([await store.list(""), await store.children()], [[], []]);
  deepStrictEqual([await store.stat("a"), await store.load("a")], [undefined, undefined]);
  await store.remove(["a"]);
  await store.removeFolder("a");
});

conforms("a listing leaves out siblings with the same prefix", {
  "a/1": "x",
  "a/b/2": "yy",
  "a-old/3": "",
  "ab": "",
}, async (store) => {
  deepStrictEqual((await store.list("a")).map(({ key, size }) => [key, size]), [["a/1", 1], [
    "a/b/2",
    2,
  ]]);
  deepStrictEqual(await store.children(), ["a-old/", "a/", "ab"]);
});

const ODD = ["a b/[1]+&.json", "k=%2F/é😀", "q?#'\"<>"];
conforms(
  "keys with odd characters survive every operation",
  Object.fromEntries(ODD.map((key) => [key, key])),
  async (store) => {
    deepStrictEqual(await keysOf(store), ODD);
    for (const key of ODD) {
      await store.promote(key, `to/${key}`);
      equal(await textAt(store, `to/${key}`), key);
    }
    await store.remove(await keysOf(store));
    deepStrictEqual(await keysOf(store), []);
  },
);

conforms("a range reads, until the file changes", { a: "0123456789", empty: "" }, async (store) => {
  const [entry, empty] = await store.list("");
  equal((await store.stat("a")).version, entry.version);
  equal(Buffer.from(await store.read(entry, 2, 5)).toString(), "234");
  equal((await store.read(empty, 0, 0)).length, 0);
  await store.put("a", bytes("012345678"));
  notEqual((await store.stat("a")).version, entry.version);
  await rejects(store.read(entry, 0, 10), /a: it changed while the run was reading it/);
  await store.remove(["a"]);
  await rejects(store.read(entry, 0, 10), FileChangedError);
});

conforms("swap writes only when its condition holds", {}, async (store) => {
  const first = await store.swap("m", bytes("1"), null);
  equal(await store.swap("m", bytes("2"), null), undefined);
  ok(await store.swap("m", bytes("3"), first));
  equal(await store.swap("m", bytes("4"), first), undefined);
  equal(await store.swap("other", bytes("5"), first), undefined);
  deepStrictEqual([await textAt(store, "m"), await keysOf(store)], ["3", ["m"]]);
});

conforms("of writers that create one file together, one wins", {}, async (store) => {
  const won = await Promise.all([..."abcd"].map((text) => store.swap("x/m", bytes(text), null)));
  equal(won.filter(Boolean).length, 1);
  await store.flush(["x/m"]);
  deepStrictEqual([await textAt(store, "x/m"), await keysOf(store)], [
    "abcd"[won.findIndex(Boolean)],
    ["x/m"],
  ]);
});

conforms("promote replaces a file, and never a folder that is in use", {
  "s/t/a": "new",
  "t/a": "old",
  "t/b": "",
}, async (store) => {
  equal(await store.promoteFolder("s/t", "t"), false);
  await store.promote("s/t/a", "t/a");
  await store.removeFolder("s");
  deepStrictEqual([await textAt(store, "t/a"), await keysOf(store)], ["new", ["t/a", "t/b"]]);
});

conforms("listings and removals go past one page", {}, async (store, page) => {
  const keys = Array.from(
    { length: 2.3 * page },
    (_, n) => n < 1.2 * page ? `r/flat/${n}` : `r/${n % 7}/${n}`,
  );
  keys.push("r/top");
  await mapConcurrent(keys, 32, (key) => store.put(key, bytes("x")));
  deepStrictEqual(await keysOf(store), keys.toSorted());
  await store.remove(keys.slice(1));
  deepStrictEqual(await keysOf(store), [keys[0]]);
});

conforms("a file of several upload parts comes back whole", {}, async (store) => {
  const large = Buffer.alloc(17 << 20, "sparkify!");
  await store.put("large", large);
  ok(large.equals((await store.load("large")).bytes));
});
