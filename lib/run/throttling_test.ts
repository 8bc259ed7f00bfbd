import { deepStrictEqual, equal, ok, rejects } from "node:assert/strict";
import { startProxy } from "../../tasks/dev/tools/proxy.ts";
import { runEtl } from "../commands/etl.ts";
import { verify } from "../commands/verify/verify.ts";
import { clockAt } from "../support/clock.ts";
import { build, BUSY, fingerprint, inputOf, play, SAMPLE, song } from "../testing/fixtures.ts";
import { mockBucket, refusal } from "../testing/mock_bucket.ts";
import { copyFolder, localS3, s3Folder } from "../testing/services.ts";

const SLOW_DOWN = { status: 503, code: "SlowDown" };
let input, expected;

/** Builds the sample from S3 to S3 in worker threads, and checks it against a build on disk. */
async function buildThrough(clockRate, choose) {
  const [direct, output] = [await localS3(), s3Folder()];
  input ??= await copyFolder(SAMPLE, s3Folder(), direct);
  expected ??= await fingerprint((await build({ input: SAMPLE }, BUSY)).output);
  await using proxy = await startProxy(direct.endpoint, choose);
  const s3 = { ...direct, endpoint: proxy.endpoint, clockRate };
  const result = await runEtl({ input, output, s3, lease: 4 }, { ...BUSY, workersFrom: 0 });
  deepStrictEqual(await fingerprint(output, direct), expected);
  deepStrictEqual((await verify(output, direct)).faults, []);
  return result;
}

Deno.test("a build comes out right through two minutes of throttling as it reads, and as it publishes", async () => {
  const clock = clockAt(25); // so that each outage is longer than the lease
  const starts = [/^GET .*\/log_data\/.*json/, /^PUT (?!.*_meta).*\/songs\//];
  let until = 0;
  const { notices } = await buildThrough(25, ({ method, url }) => {
    if (clock.now() > until && starts[0]?.test(`${method} ${url}`)) {
      starts.shift();
      until = clock.now() + 120_000;
    }
    return clock.now() < until ? SLOW_DOWN : undefined;
  });
  deepStrictEqual(starts, []);
  equal(notices.filter((notice) => /is throttling requests/.test(notice)).length, 1);
});

Deno.test("a build comes out right on a store that allows 100 requests a second, and does not hammer it", async () => {
  const counts = { allowed: 0, refused: 0 };
  let [tokens, last] = [10, performance.now()];
  await buildThrough(1, () => {
    const now = performance.now();
    [tokens, last] = [Math.min(10, tokens + (now - last) / 10), now];
    counts[tokens >= 1 ? "allowed" : "refused"]++;
    if (tokens < 1) return SLOW_DOWN;
    tokens--;
  });
  ok(counts.refused > 0 && counts.refused < counts.allowed, JSON.stringify(counts));
});

Deno.test("a stop ends the wait for a throttled lake, unless the publish has begun", async () => {
  const input = inputOf([song()], [play()]);
  async function stoppedAt(isReached) {
    const stop = new AbortController();
    let refusals = 20;
    await using bucket = await mockBucket({
      refuse({ method, key }) {
        if (method === "PUT" && isReached(key)) stop.abort();
        return stop.signal.aborted && refusals-- > 0 && refusal(503, "SlowDown");
      },
    });
    const s3 = { ...bucket.s3, clockRate: 200 };
    return await runEtl({ input, output: bucket.url, s3, signal: stop.signal });
  }
  await rejects(stoppedAt((key) => key.endsWith("_meta/lock")), /kept asking for fewer/);
  equal((await stoppedAt((key) => key.startsWith("folder/users/"))).status, "updated");
});
