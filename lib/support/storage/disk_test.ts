// What only a disk does. The rest is in the conformance suite.
import { deepStrictEqual, equal, notEqual, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { posixTest, tempFolder, writeFiles } from "../../testing/fixtures.ts";
import { diskStore } from "./disk.ts";
import { realLocation } from "./location.ts";
import { FileChangedError, FileUnreadableError } from "./store.ts";

function storeOf(files) {
  const root = Deno.realPathSync(tempFolder());
  writeFiles(files, root);
  return [diskStore(root), root];
}

/** Replaces a function of Deno's until the test ends. */
function replacing(name, wrap) {
  const original = Deno[name];
  Deno[name] = wrap(original);
  return { [Symbol.dispose]: () => Deno[name] = original };
}

const unreadable = (why) => (error) =>
  error instanceof FileUnreadableError && why.test(error.message);

Deno.test("a file rewritten with the same size and modification time is noticed", async () => {
  const [store, root] = storeOf({ a: "old" });
  Deno.utimeSync(join(root, "a"), 1, 1);
  const before = await store.stat("a");
  await sleep(1020 - Date.now() % 1000); // Deno reports the ctime in whole seconds
  await store.put("a", Buffer.from("new"));
  Deno.utimeSync(join(root, "a"), 1, 1);
  notEqual((await store.stat("a")).version, before.version);
  await rejects(store.read(before, 0, 3), FileChangedError);
});

Deno.test("a file that was appended to reads as listed, and a larger replacement does not", async () => {
  const [store, root] = storeOf({ a: "one", b: "larger" });
  const entry = await store.stat("a");
  Deno.writeTextFileSync(join(root, "a"), "two", { append: true });
  equal(Buffer.from(await store.read(entry, 0, 3)).toString(), "one");
  await store.promote("b", "a");
  await rejects(store.read(entry, 0, 3), FileChangedError);
});

posixTest(
  "a broken link, a FIFO and a forbidden file are each unreadable, with the cause",
  async () => {
    const [store, root] = storeOf({ secret: "x" });
    Deno.symlinkSync("/no/such/target", join(root, "dangling"));
    Deno.symlinkSync("circle", join(root, "circle"));
    new Deno.Command("mkfifo", { args: [join(root, "fifo")] }).outputSync();
    const [circle, dangling, fifo, secret] = await store.list("", { followLinks: true });
    await rejects(store.read(circle, 0, 1), unreadable(/link to circle/));
    await rejects(store.read(dangling, 0, 1), unreadable(/dangling: .*link to \/no\/such\/target/));
    await rejects(store.read(fifo, 0, 0), unreadable(/fifo: it is not a regular file/));
    Deno.chmodSync(join(root, "secret"), 0);
    // No mode keeps root out.
    using _ = replacing("openSync", (open) =>
      Deno.uid() ? open : () => {
        throw new Deno.errors.PermissionDenied();
      });
    await rejects(store.read(secret, 0, 1), unreadable(/secret: permission is denied/));
  },
);

posixTest("flush and swap reach each file and each folder above it, once", async () => {
  const [store, root] = storeOf({ "a/b/1": "", "a/b/2": "", "c/3": "" });
  const synced = [];
  using _ = replacing("open", (open) => async (path, options) => {
    const file = await open(path, options);
    const sync = file.sync.bind(file);
    return Object.assign(file, { sync: () => sync().then(() => synced.push(path)) });
  });
  const paths = (...keys) => [dirname(root), ...keys.map(store.locate)];
  await store.flush(["a/b/1", "a/b/2"]);
  deepStrictEqual(synced.splice(0).sort(), paths("", "a", "a/b", "a/b/1", "a/b/2"));
  const version = await store.swap("d/m", Buffer.from("1"), null);
  deepStrictEqual(synced.splice(0).sort(), paths("", "d"));
  await store.swap("d/m", Buffer.from("2"), version);
  deepStrictEqual(synced, [store.locate("d")]);
  await rejects(store.flush(["gone"]), /Cannot flush .*gone/);
});

Deno.test("a file that appears during a swap is left alone, with hard links or without", async () => {
  for (const links of [true, false]) {
    const [store] = storeOf({});
    using _ = replacing("linkSync", (link) => (from, to) => {
      if (to.endsWith("raced")) Deno.writeTextFileSync(to, "theirs");
      if (!links) throw new Deno.errors.NotSupported();
      link(from, to);
    });
    equal(await store.swap("raced", Buffer.from("ours"), null), undefined);
    ok(await store.swap("free", Buffer.from("ours"), null));
    deepStrictEqual((await store.list("")).map(({ key, size }) => [key, size]), [["free", 4], [
      "raced",
      6,
    ]]);
  }
});

posixTest("links are resolved in a location, and marked in a listing", async () => {
  const [store, root] = storeOf({ "in/plain": "", "lake/t/part": "" });
  Deno.symlinkSync("../lake", join(root, "in/folder"));
  Deno.symlinkSync("../lake/t/part", join(root, "in/file"));
  Deno.symlinkSync("in/later", join(root, "ahead"));
  Deno.symlinkSync("circle", join(root, "circle"));
  const reals = async (folder) =>
    (await store.list(folder, { followLinks: true })).map(({ real }) => real);
  const part = join(root, "lake/t/part");
  deepStrictEqual([await reals("in"), await reals("in/folder")], [[part, part, undefined], [part]]);
  deepStrictEqual(
    ["in/folder/new/x", "ahead/x", "circle/x"].map((key) => realLocation(join(root, key))),
    ["lake/new/x", "in/later/x", "circle/x"].map((key) => join(root, key)),
  );
  equal(realLocation("s3://b/p"), "s3://b/p");
});
