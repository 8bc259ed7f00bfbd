// What particular stores do, beyond the conformance suite.
import { deepStrictEqual, doesNotMatch, equal, match, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gunzipSync, gzipSync } from "node:zlib";
import { runEtl } from "../../commands/etl.ts";
import { openLake, query, readPlays, verify } from "../../mod.ts";
import { build, ndjson, NOON, play, song } from "../../testing/fixtures.ts";
import { BUCKETS, mockBucket, refusal } from "../../testing/mock_bucket.ts";
import { s3Env, sparkify } from "../../testing/services.ts";
import { openStore } from "./location.ts";
import { FileArchivedError, FileChangedError, FileUnreadableError } from "./store.ts";

const X = Buffer.from("x");
const lines = (count) =>
  Buffer.from(
    Array.from({ length: count }, (_, n) => JSON.stringify(play({ itemInSession: n * n })) + "\n")
      .join(""),
  );

async function inRanges(store, entry, step) {
  const starts = Array.from({ length: Math.ceil(entry.size / step) }, (_, n) => n * step);
  const read = (start) => store.read(entry, start, Math.min(entry.size, start + step));
  return Buffer.concat(await Promise.all(starts.map(read)));
}

Deno.test("a lake is built from, and kept in, each kind of bucket", async (t) => {
  for (const [kind, habits] of Object.entries(BUCKETS)) {
    await t.step(kind, async () => {
      await using bucket = await mockBucket(habits);
      const { url: input, s3 } = bucket;
      for (let n = 0; n < 25; n++) {
        const record = song({ song_id: `SO${n}` });
        bucket.save(`song_data/${n % 4}/${n}.json`, Buffer.from(ndjson([record])));
      }
      const output = `${input}-lake`;
      for (const plays of [1, 2]) {
        bucket.save(`log_data/${plays}.json`, gzipSync(ndjson([play({ ts: NOON + plays })])), true);
        // Workers open stores of their own, which need the options too.
        const workersFrom = habits.options && plays === 1 ? 0 : Infinity;
        const { tables } = await runEtl({ input, output, s3 }, { workersFrom });
        deepStrictEqual([tables.songs.rows, tables.songplays.rows], [25, plays]);
      }
      deepStrictEqual((await verify(output, s3)).faults, []);
      equal((await query(await openLake(output, s3), "FROM songplays")).height, 2);
    });
  }
});

Deno.test("a log that went to Glacier keeps its plays through a full build", async () => {
  await using bucket = await mockBucket();
  bucket.save("song_data/a.json", Buffer.from(ndjson([song()])));
  bucket.save("log_data/cold.json", lines(3));
  const options = { input: bucket.url, s3: bucket.s3, full: true };
  const { output } = await build(options);
  bucket.transition("log_data/cold.json", "GLACIER");
  await rejects(build({ ...options, output }), /archived/);
  equal((await build({ ...options, output, missingInput: "keep" })).tables.songplays.rows, 3);
});

Deno.test("a folder of a directory bucket that holds only an unfinished upload is no child", async () => {
  await using bucket = await mockBucket({ directory: true, unfinished: ["folder/ghost/a"] });
  bucket.save("real/a", X);
  deepStrictEqual(await (await openStore(bucket.url, bucket.s3)).children(), ["real/"]);
});

Deno.test("a listing that breaks off is an error", async () => {
  const body = "<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>";
  await using bucket = await mockBucket({ refuse: () => ({ body }) });
  await rejects((await openStore(bucket.url, bucket.s3)).list(""), /only part of the listing/);
});

Deno.test("listings, stat and reads agree on what is archived and what has been restored", async () => {
  let takesAttributes = true;
  await using bucket = await mockBucket({
    refuse: ({ headers }) =>
      !takesAttributes && headers["x-amz-optional-object-attributes"] &&
      refusal(501, "NotImplemented"),
  });
  const classes = { cold: "GLACIER", deep: "DEEP_ARCHIVE", instant: "GLACIER_IR", up: "GLACIER" };
  for (const [key, storageClass] of Object.entries(classes)) {
    bucket.save(key, X);
    bucket.transition(key, storageClass, key === "up");
  }
  const store = await openStore(bucket.url, bucket.s3);
  const found = [];
  for (const entry of await store.list("")) {
    const read = await store.read(entry, 0, 1).catch((error) => error);
    found.push([
      !!entry.archived,
      !!(await store.stat(entry.key)).archived,
      read instanceof FileArchivedError,
    ]);
  }
  deepStrictEqual(found, [true, true, false, false].map((archived) => Array(3).fill(archived)));
  takesAttributes = false;
  equal((await store.list("")).length, 4);
});

Deno.test("Ceph's way with If-Match is learnt once, and a store that has none is named", async () => {
  await using ceph = await mockBucket(BUCKETS.Ceph);
  const requests = {};
  const store = await openStore(ceph.url, { ...ceph.s3, requests });
  let version = null;
  for (const text of "abcd") ok(version = await store.swap("m", Buffer.from(text), version));
  deepStrictEqual(requests, { PUT: 5, GET: 1 });

  await using none = await mockBucket({
    refuse: ({ headers }) => headers["if-match"] && refusal(412, "PreconditionFailed"),
  });
  const other = await openStore(none.url, none.s3);
  await rejects(other.swap("m", lines(1), await other.swap("m", X, null)), /refuses If-Match/);
});

Deno.test("a store that would decompress an object is asked for the stored bytes", async () => {
  await using bucket = await mockBucket(BUCKETS.GCS);
  const stored = gzipSync(lines(100), { level: 1 });
  bucket.save("a", stored, true);
  const store = await openStore(bucket.url, bucket.s3);
  ok(stored.equals(await inRanges(store, await store.stat("a"), 300)));
});

for (const ignoreRange of [true, false]) {
  const how = ignoreRange ? "ignores ranges" : "takes ranges of the result";
  Deno.test(`a store that always decompresses, and ${how}, gives one file of the listed size`, async () => {
    await using bucket = await mockBucket({ decompress: "always", ignoreRange });
    const loose = lines(100);
    bucket.save("loose", gzipSync(loose, { level: 1 }), true);
    bucket.save("tiny", gzipSync("\n"), true); // larger than its content
    const tight = lines(2000); // as if by a better gzip than ours
    bucket.save("tight", Buffer.alloc(gzipSync(tight, { level: 9 }).length - 20), tight);
    const open = () => openStore(bucket.url, bucket.s3);
    for (const entry of await (await open()).list("")) {
      const whole = await (await open()).read(entry, 0, entry.size);
      equal(whole.length, entry.size);
      ok(whole.equals(await inRanges(await open(), entry, Math.ceil(entry.size / 4))));
      if (entry.key === "loose") ok(loose.equals(gunzipSync(whole)));
    }
    const { records, rejects } = await readPlays({ logs: bucket.url }, bucket.s3);
    deepStrictEqual([records, rejects], [2100, []]);
  });
}

Deno.test("a body that cannot be the listed file is refused, never cut to fit", async () => {
  await using bucket = await mockBucket({ decompress: "always" });
  bucket.save("a", Buffer.alloc(30), lines(100));
  const store = await openStore(bucket.url, bucket.s3);
  const entry = await store.stat("a");
  await rejects(
    store.read(entry, 0, 30),
    (error) => error instanceof FileUnreadableError && /Content-Encoding/.test(error.message),
  );
  bucket.save("a", gzipSync(lines(2)), true);
  await rejects(store.read(entry, 0, 10), FileChangedError);
});

Deno.test("each refusal names its cause and the way out, and never repeats the server's words", async () => {
  let reply;
  await using bucket = await mockBucket({ refuse: () => reply });
  const store = await openStore(bucket.url, bucket.s3);
  const put = () => store.put("a", X);
  const read = () => store.read({ key: "a", size: 1, version: "v" }, 0, 1);
  const cases = [
    [put, 403, "AccessDenied", "explicit deny", /s3:PutObject.*add --sse/],
    [put, 403, "AccessDenied", "to perform: kms:GenerateDataKey on", /Allow kms:GenerateDataKey/],
    [read, 403, "AccessDenied", "to perform: kms:Decrypt on", /Allow kms:Decrypt .* KMS key/],
    [read, 403, "AccessDenied", "", /s3:GetObject.*--request-payer requester/],
    [() => store.list(""), 403, "AccessDenied", "", /s3:ListBucket.*--request-payer/],
    [() => store.remove(["a"]), 403, "AccessDenied", "protected by object lock", /Object Lock/],
    [() => store.load("a"), 403, "InvalidObjectState", "", /archived.*restore-object/],
    [put, 400, "KMS.DisabledException", "", /KMS key cannot be used \(KMS.Disabled.*enabled/],
    [read, 400, "KMS.DisabledException", "", /Enable the key that the object was written with/],
    [read, 403, "AccessDenied", "to perform: sts:AssumeRole on", /Allow sts:AssumeRole/],
    [() => store.load("a"), 403, "AccessDenied", "", /s3:GetObject and s3:ListBucket/],
    [put, 501, "NotImplemented", "Server side encryption specified", /Check --sse/],
    [read, 400, "InvalidRequest", "stored using a form of Server Side Encryption", /SSE-C/],
    [put, 403, "QuotaExceeded", "", /over its quota/],
    [put, 507, "InsufficientStorage", "", /store is full/],
    [read, 400, "ExpiredToken", "", /refused \(ExpiredToken\).*renew/],
    [read, 403, "AllAccessDisabled", "", /all access to the bucket is disabled/],
    [put, 301, "PermanentRedirect", "", /--region and --endpoint/],
    [put, 404, "NoSuchBucket", "", /bucket mock does not exist/],
    [put, 405, "MethodNotAllowed", "", /405 \(MethodNotAllowed\).*--endpoint/],
  ];
  for (const [act, status, code, words, advice] of cases) {
    reply = refusal(status, code, `${words} hush`);
    const { message } = await act().then(() => ({}), (error) => error);
    match(message, advice);
    doesNotMatch(message, /hush/);
  }
  reply = refusal(400, "InvalidRequest", "Server Side Encryption");
  await rejects(read(), FileUnreadableError);

  await using zonal = await mockBucket({ directory: true, refuse: () => refusal(403, "No") });
  await rejects((await openStore(zonal.url, zonal.s3)).list(""), /Allow s3express:CreateSession/);
});

Deno.test("the encryption and payer options reach the store from the command line", async () => {
  const [kms, payer] = [BUCKETS["policy that demands a KMS key"], BUCKETS["Requester Pays"]];
  await using bucket = await mockBucket({
    refuse: (request) => payer.refuse(request) || kms.refuse(request),
  });
  const env = { ...s3Env(bucket.s3), SPARKIFY_REQUEST_PAYER: "requester" };
  const generate = (...flags) =>
    sparkify(
      ["generate", "--output", bucket.url, "--events=9", "--songs=2", "--days=1", ...flags],
      { env },
    );
  const key = `--sse-kms-key-id=${kms.options.sseKmsKeyId}`;
  const wrong = await Promise.all(
    [["--sse=kms"], ["--sse=AES256", key], ["--request-payer=me"]].map((flags) =>
      generate(...flags)
    ),
  );
  deepStrictEqual(wrong.map(({ code }) => code), [2, 2, 2]);
  const { code, err } = await generate("--sse=aws:kms", key);
  equal(code, 0, err);
});
