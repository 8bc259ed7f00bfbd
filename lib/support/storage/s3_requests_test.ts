import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { takeLock } from "../../lake/locking/lock.ts";
import { mockBucket, refusal } from "../../testing/mock_bucket.ts";
import { clockAt } from "../clock.ts";
import { TransientError } from "../errors.ts";
import { openStore } from "./location.ts";
import { Throttle } from "./s3_throttle.ts";

const X = new Uint8Array([1]);
const SLOW_DOWN = refusal(503, "SlowDown");
const MINUTE = 60_000;

Deno.test("throttling halves the requests under way once a round, and successes bring them back", async () => {
  const throttle = new Throttle();
  const held = [];
  const ask = async (more) => {
    for (let n = 0; n < more; n++) throttle.permit().then((permit) => held.push(permit));
    await clockAt().sleep(0);
    return held.length;
  };
  async function round(outcome) {
    const permits = held.splice(0);
    for (const permit of permits) permit[outcome](0);
    for (const permit of permits) permit[Symbol.dispose]();
    return await ask(permits.length);
  }
  equal(await ask(64), 64);
  deepStrictEqual([await round("throttled"), await round("throttled")], [32, 16]);
  for (let n = 0; n < 6; n++) await round("throttled");
  equal(held.length, 1);
  for (let n = 0; n < 30; n++) await round("succeeded");
  equal(held.length, 64);
});

Deno.test("each kind of throttling is waited out for minutes, with one notice", async () => {
  const kinds = [SLOW_DOWN, refusal(429, "TooManyRequests"), refusal(400, "ThrottlingException")];
  for (const reply of kinds) {
    const [clockRate, notices] = [1000, []];
    const clock = clockAt(clockRate);
    let until;
    await using bucket = await mockBucket({
      refuse: () => clock.now() < (until ??= clock.now() + 3 * MINUTE) && reply,
    });
    const notice = (message) => notices.push(message);
    const store = await openStore(bucket.url, { ...bucket.s3, clockRate, notice });
    await store.put("a", X);
    deepStrictEqual([...(await store.load("a")).bytes], [1]);
    equal(notices.length, 1);
    match(notices[0], /bucket mock is throttling requests, so fewer are sent/);
  }
});

Deno.test("throttling that never ends fails a request, and then the clean-up at once", async () => {
  await using bucket = await mockBucket({ refuse: () => SLOW_DOWN });
  const requests = {};
  const store = await openStore(bucket.url, { ...bucket.s3, clockRate: 200, requests });
  const error = await store.put("a", X).catch((error) => error);
  ok(error instanceof TransientError);
  match(error.message, /Cannot write s3:..mock.folder.a: the server kept asking for fewer/);
  await rejects(store.list(""), /kept asking/);
  equal(requests.LIST, 1);
});

Deno.test("a fault that will not pass is sent once, and a stop ends the wait for throttling", async () => {
  let reply = refusal(403, "AccessDenied");
  const stop = new AbortController();
  await using bucket = await mockBucket({ refuse: () => reply });
  const [requests, { signal }] = [{}, stop];
  const store = await openStore(bucket.url, { ...bucket.s3, requests, signal });
  ok(!(await store.put("a", X).catch((error) => error) instanceof TransientError));
  deepStrictEqual(requests, { PUT: 1 });
  reply = SLOW_DOWN;
  setTimeout(() => stop.abort(new Error("stopped")), 300);
  await Promise.all([rejects(store.load("a"), /stopped/), rejects(store.put("a", X), /asking/)]);
});

Deno.test("a large file goes up although every second request is throttled", async () => {
  let count = 0;
  await using bucket = await mockBucket({ refuse: () => count++ % 2 === 0 && SLOW_DOWN });
  const store = await openStore(bucket.url, { ...bucket.s3, clockRate: 20 });
  await store.put("large", new Uint8Array(17 << 20));
  equal((await store.stat("large")).size, 17 << 20);
});

const take = (store, leaseSeconds) =>
  takeLock(store, { run: crypto.randomUUID(), notice() {}, leaseSeconds });

Deno.test("a lease stays alive while its run's writes are throttled", async () => {
  let isThrottled = true;
  await using bucket = await mockBucket({
    refuse: ({ key }) => isThrottled && key.includes("songs/") && SLOW_DOWN,
  });
  const store = await openStore(bucket.url, bucket.s3);
  const lock = await take(store, 2);
  const writes = Promise.all(Array.from({ length: 40 }, (_, n) => store.put(`songs/${n}`, X)));
  await clockAt().sleep(3000);
  await rejects(take(await openStore(bucket.url, bucket.s3)), { name: "LockedError" });
  isThrottled = false;
  await writes;
  await lock.release();
});

for (const write of ["put", "swap"]) {
  Deno.test(`a ${write} that was throttled past the end of its lease does not land on another run's lake`, async () => {
    let isThrottled = false;
    await using bucket = await mockBucket({
      refuse: ({ headers }) => isThrottled && headers.authorization.includes("slow") && SLOW_DOWN,
    });
    const credentials = { accessKeyId: "slow", secretAccessKey: "x" };
    const slow = await openStore(bucket.url, { ...bucket.s3, credentials, clockRate: 20 });
    const lock = await take(slow, 1);
    const outcome = lock.guarding(() => {
      isThrottled = true;
      return slow[write]("users/a", X, null);
    }).catch((error) => error);
    await clockAt().sleep(1500);
    const other = await openStore(bucket.url, bucket.s3);
    const successor = await take(other);
    isThrottled = false;
    match((await outcome)?.message ?? "it was written", /lost its lease/);
    equal(await other.stat("users/a"), undefined);
    await Promise.all([lock.release(), successor.release()]);
  });
}

Deno.test("a renewal that lands after its own expiry is followed by another", async () => {
  let isThrottled = false;
  await using bucket = await mockBucket({ refuse: () => isThrottled && SLOW_DOWN });
  const store = await openStore(bucket.url, { ...bucket.s3, clockRate: 20 });
  const lock = await take(store, 2);
  isThrottled = true;
  await clockAt().sleep(2800);
  isThrottled = false;
  await lock.confirm();
  const { expires } = JSON.parse((await store.load("_meta/lock")).bytes);
  ok(Date.parse(expires) > Date.now());
  await lock.release();
});

Deno.test("a lease that every renewal leaves expired is not confirmed", async () => {
  await using bucket = await mockBucket();
  const store = await openStore(bucket.url, bucket.s3);
  let delay = 0;
  const swap = (...request) => clockAt().sleep(delay).then(() => store.swap(...request));
  const lock = await take({ ...store, swap }, 0.2);
  delay = 250;
  await rejects(lock.confirm(true), /too slow to renew the lease.*--lease/);
  await lock.release();
});

Deno.test("an error inside a reply of 200 is classed by its code", async () => {
  let codes;
  const inside = (code) => code && { status: 200, body: `<Error><Code>${code}</Code></Error>` };
  await using bucket = await mockBucket({ refuse: () => inside(codes?.shift()) });
  const notices = [];
  const notice = (message) => notices.push(message);
  const store = await openStore(bucket.url, { ...bucket.s3, clockRate: 200, notice });
  await store.put("a", X);
  codes = new Array(50).fill("AccessDenied");
  await rejects(store.promote("a", "b"), /access is denied/);
  equal(codes.length, 49);
  codes = ["InternalError", "SlowDown"];
  await store.promote("a", "b");
  deepStrictEqual([[...(await store.load("b")).bytes], notices], [[1], []]);
});
