import * as sdk from "@aws-sdk/client-s3";
import { deepStrictEqual, equal, ok, rejects, throws } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { startProxy } from "../../../tasks/dev/tools/proxy.ts";
import { codeBlocks } from "../../testing/checkout.ts";
import { putFiles } from "../../testing/fixtures.ts";
import { localS3, s3Folder } from "../../testing/services.ts";
import { normalizeLocation, openStore } from "./location.ts";
import { FileArchivedError, FileUnreadableError } from "./store.ts";

Deno.test("every spelling of a location has one normal form", () => {
  const forms = {
    "s3a://b/p/": "s3://b/p",
    "S3N://b": "s3://b",
    "file:///tmp/a%20b/c#d": "/tmp/a b/c#d",
    "../x/": "/x",
  };
  for (const [given, normal] of Object.entries(forms)) {
    equal(normalizeLocation(given, "/y"), normal);
  }
  throws(() => normalizeLocation("gs://b"), /Cannot use this gs:/);
  throws(() => normalizeLocation("s3n://id:hush@b/p"), (error) => !error.message.includes("hush"));
});

Deno.test("a redirect to the bucket's region is followed once, and remembered", async () => {
  const s3 = await localS3();
  const folder = await putFiles({ a: "x" }, s3Folder(), s3);
  const moved = {
    status: 301,
    code: "PermanentRedirect",
    headers: { "x-amz-bucket-region": "us-west-2" },
  };
  await using proxy = await startProxy(
    s3.endpoint,
    ({ headers }) => headers.authorization.includes("/us-west-2/") ? undefined : moved,
  );
  const requests = {};
  const store = await openStore(folder, { ...s3, endpoint: proxy.endpoint, requests });
  equal((await store.list("")).length, 1);
  ok(await store.load("a"));
  deepStrictEqual(requests, { LIST: 2, GET: 1 });
});

Deno.test("a conditional write whose reply is lost still counts as ours", async () => {
  const s3 = await localS3();
  let puts = 0;
  await using proxy = await startProxy(
    s3.endpoint,
    ({ method }) => method === "PUT" && !puts++ ? "lose-reply" : undefined,
  );
  const store = await openStore(s3Folder(), { ...s3, endpoint: proxy.endpoint });
  const version = await store.swap("lock", Buffer.from("mine"), null);
  deepStrictEqual([version, puts], [(await store.load("lock")).version, 2]);
});

Deno.test("keys that a batch delete leaves behind inside a 200 are not forgotten", async () => {
  const s3 = await localS3();
  const folder = await putFiles({ a: "x" }, s3Folder(), s3);
  const key = `${folder.split("/")[3]}/a`;
  const refusal = `<DeleteResult><Error><Key>${key}</Key></Error></DeleteResult>`;
  await using proxy = await startProxy(
    s3.endpoint,
    ({ method }) =>
      method === "POST" ? { status: 200, body: refusal } : { status: 403, code: "AccessDenied" },
  );
  const store = await openStore(folder, { ...s3, endpoint: proxy.endpoint });
  await rejects(store.remove(["a"]), /Cannot remove s3:.*\/a: access is denied/);
});

Deno.test("a store that refuses batch deletes gets single ones", async () => {
  const s3 = await localS3();
  const folder = await putFiles({ a: "x", b: "y" }, s3Folder(), s3);
  await using proxy = await startProxy(
    s3.endpoint,
    ({ method }) => method === "POST" ? { status: 400, code: "MissingContentMD5" } : undefined,
  );
  const store = await openStore(folder, { ...s3, endpoint: proxy.endpoint });
  await store.remove(["a", "b"]);
  deepStrictEqual(await store.list(""), []);
});

Deno.test("a large file goes up in parts, and survives a failed part", async () => {
  const s3 = await localS3();
  const parts = [];
  await using proxy = await startProxy(
    s3.endpoint,
    ({ url }) =>
      url.includes("partNumber") && parts.push(url) === 1
        ? { status: 503, code: "SlowDown" }
        : undefined,
  );
  const store = await openStore(s3Folder(), { ...s3, endpoint: proxy.endpoint });
  const large = Buffer.alloc(20 << 20, "abc");
  await store.put("large", large);
  ok(parts.length >= 3 && large.equals((await store.load("large")).bytes));
});

Deno.test("an archived or forbidden object is distinguished from credentials that are refused", async () => {
  const s3 = await localS3();
  const codes = { AccessDenied: "x", InvalidAccessKeyId: "x", InvalidObjectState: "x" };
  const folder = await putFiles(codes, s3Folder(), s3);
  await using proxy = await startProxy(s3.endpoint, ({ url }) => {
    const code = Object.keys(codes).find((name) => url.includes(name));
    return code && { status: 403, code };
  });
  const store = await openStore(
    folder,
    JSON.parse(JSON.stringify({ ...s3, endpoint: proxy.endpoint })),
  );
  const [denied, keys, cold] = await Promise.all(
    (await store.list("")).map((entry) => store.read(entry, 0, 1).catch((error) => error)),
  );
  ok(
    denied instanceof FileUnreadableError && !(keys instanceof FileUnreadableError) &&
      cold instanceof FileArchivedError,
  );
  ok(/is archived.*restore-object/.test(cold.message));
});

Deno.test("a real bucket with Object Lock works, and takes the manual's lifecycle rule", async () => {
  const s3 = await localS3();
  const client = new sdk.S3Client({ ...structuredClone(s3), forcePathStyle: true });
  const send = (name, input) =>
    client.send(new sdk[`${name}Command`]({ Bucket: "worm", ...input }));
  await send("HeadBucket").catch(() => send("CreateBucket", { ObjectLockEnabledForBucket: true }));
  const Rule = { DefaultRetention: { Mode: "COMPLIANCE", Days: 1 } };
  await send("PutObjectLockConfiguration", {
    ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule },
  });
  const Rules = codeBlocks("docs/s3.md", "json").map(JSON.parse).filter((json) => json.Filter);
  await send("PutBucketLifecycleConfiguration", { LifecycleConfiguration: { Rules } });
  deepStrictEqual((await send("GetBucketLifecycleConfiguration")).Rules, Rules);
  client.destroy();

  const store = await openStore(s3Folder("worm"), s3);
  ok(await store.swap("a", Buffer.from("2"), await store.swap("a", Buffer.from("1"), null)));
  await store.promote("a", "b");
  await store.remove(["a"]);
  deepStrictEqual((await store.list("")).map(({ key }) => key), ["b"]);
  equal(String((await store.load("b")).bytes), "2");
  ok(await store.swap("a", Buffer.from("3"), null));
});
