import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { runEtl } from "../../commands/etl.ts";
import { play, putFiles, song, tempFolder, writeFiles } from "../../testing/fixtures.ts";
import { mockBucket } from "../../testing/mock_bucket.ts";
import { clockAt } from "../clock.ts";
import { TransientError } from "../errors.ts";
import { openStore } from "./location.ts";
import { withRetries } from "./s3_credentials.ts";

/**
 * Makes a profile whose credentials come from a script. The script fails on the calls that match
 * `failing`, a pattern of the shell, and otherwise gives keys for an hour.
 */
function profileWith(failing) {
  const folder = tempFolder();
  const [calls, script] = [join(folder, "calls"), join(folder, "keys.js")];
  const profile = crypto.randomUUID();
  writeFiles({
    "calls": "",
    "keys.js": `console.log(JSON.stringify({ Version: 1, AccessKeyId: "a", SecretAccessKey: "b",
      Expiration: new Date(Date.now() + 3600000) }))`,
    "keys.sh": `echo >> ${calls}; case $(($(wc -l < ${calls}))) in ${failing}) exit 1;; esac
      ${Deno.execPath()} run ${script}`,
    "config": `[profile ${profile}]\ncredential_process=sh ${join(folder, "keys.sh")}\n`,
  }, folder);
  Deno.env.set("AWS_CONFIG_FILE", join(folder, "config"));
  return { profile, calls: () => Deno.readTextFileSync(calls).length };
}

const optionsFor = ({ s3 }, { profile }) => (
  { ...s3, credentials: undefined, profile, clockRate: 500 }
);

Deno.test("a run's stores and threads share one fetch of credentials, and a missed reply is tried again", async () => {
  await using bucket = await mockBucket();
  const source = profileWith("[12]"); // the SDK's chain runs a failing script twice
  const files = { "song_data/a.json": [song()], "log_data/a.json": [play()] };
  const input = await putFiles(files, `${bucket.url}-input`, bucket.s3);
  const s3 = optionsFor(bucket, source);
  const result = await runEtl({ input, output: bucket.url, s3 }, { workersFrom: 0 });
  deepStrictEqual([result.tables.songplays.rows, source.calls()], [1, 3]);
});

/** Opens a store whose keys last a second. Their source misses `missed` replies after its first. */
function storeWithShortKeys(bucket, missed) {
  let calls = 0;
  function provider() {
    if (calls++ && missed-- > 0) {
      return Promise.reject(Object.assign(new Error(), { name: "CredentialsProviderError" }));
    }
    return Promise.resolve({ ...bucket.s3.credentials, expiration: new Date(Date.now() + 1000) });
  }
  const credentialSource = withRetries(provider, clockAt(500));
  return openStore(bucket.url, { ...bucket.s3, credentials: undefined, credentialSource });
}

Deno.test("credentials that were found before are asked for again and again", async () => {
  await using bucket = await mockBucket();
  const store = await storeWithShortKeys(bucket, 7);
  await store.put("a", new Uint8Array(1));
  equal((await store.stat("a")).size, 1);
});

Deno.test("credentials that cannot be renewed are told apart from none at all", async () => {
  await using bucket = await mockBucket();
  const store = await storeWithShortKeys(bucket, Infinity);
  const error = await store.stat("a").then(() => store.stat("a")).catch((error) => error);
  ok(error instanceof TransientError);
  match(error.message, /credentials have expired, and their source gave no new ones/);

  const other = await openStore(bucket.url, optionsFor(bucket, profileWith("*")));
  await rejects(other.stat("a"), /no AWS credentials were found/);
});
