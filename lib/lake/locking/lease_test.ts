import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { startProxy } from "../../../tasks/dev/tools/proxy.ts";
import { runEtl } from "../../commands/etl.ts";
import { encodeJson } from "../../support/json.ts";
import { openStore } from "../../support/storage/location.ts";
import { openSpool } from "../../support/storage/spool.ts";
import { intercepting } from "../../testing/faults.ts";
import {
  build,
  fingerprint,
  inputOf,
  NOON,
  play,
  snapshot,
  song,
  writeFiles,
} from "../../testing/fixtures.ts";
import { localS3, s3Folder } from "../../testing/services.ts";
import { takeLock } from "./lock.ts";

const take = (store, run, options) =>
  takeLock(store, { run: `${run}-${crypto.randomUUID()}`, notice() {}, ...options });
const heldUntil = (run, ms) =>
  encodeJson({ run, host: "far", pid: 1, since: "then", expires: new Date(ms).toISOString() });

Deno.test("a lease is renewed past its length, and is free as soon as it is released", async () => {
  const store = await openStore(s3Folder(), await localS3());
  const first = await take(store, "first", { leaseSeconds: 2 });
  await sleep(2500);
  await rejects(take(store, "second"), { name: "LockedError", message: /held by run first/ });
  await first.release();
  await (await take(store, "second")).release();
});

Deno.test("a dead run's lease on another machine is waited out", async () => {
  const store = await openStore(s3Folder(), await localS3());
  await store.put("_meta/lock", heldUntil("dead", Date.now() + 60_000));
  await rejects(take(store, "next"), /process 1 on far.*its lease ends at/);
  await store.put("_meta/lock", heldUntil("dead", Date.now() - 1));
  await (await take(store, "next")).release();
});

Deno.test("a killed run's lease is taken at once, whatever else has run on the machine", async () => {
  const [folder, s3] = [s3Folder(), await localS3()];
  const script = `
    const [{ takeLock }, { openStore }, { openSpool }] = await Promise.all(${
    JSON.stringify(
      ["./lock.ts", "../../support/storage/location.ts", "../../support/storage/spool.ts"].map((
        path,
      ) => import.meta.resolve(path)),
    )
  }.map((url) => import(url)));
    const run = crypto.randomUUID();
    openSpool(run);
    await takeLock(await openStore("${folder}", ${JSON.stringify(s3)}), { run });
    Deno.kill(Deno.pid, "SIGKILL");`;
  const killed = await new Deno.Command(Deno.execPath(), {
    args: ["eval", script],
    cwd: import.meta.dirname,
  }).output();
  equal(killed.signal, "SIGKILL");
  openSpool()[Symbol.dispose]();
  await (await take(await openStore(s3Folder(), s3), "elsewhere")).release();
  await (await take(await openStore(folder, s3), "next")).release();
});

Deno.test("a run that has lost its lease does not publish, nor free its successor's lease", async () => {
  const s3 = await localS3();
  const input = inputOf([song()], [play()]);
  const { output } = await build({ input, output: s3Folder(), s3 });
  const before = await fingerprint(
    output,
    s3,
    (key) => !/^_meta\/(runs|lock|state|staging)/.test(key),
  );
  writeFiles({ "log_data/new.json": [play({ ts: NOON + 1 })] }, input);
  const lake = await openStore(output, s3);
  const robbed = intercepting(async (operation, name) => {
    if (name === "read") await lake.put("_meta/lock", heldUntil("thief", Date.now() + 60_000));
    return operation();
  });
  await rejects(runEtl({ input, output, s3 }, robbed), /lost its lease/);
  const after = await snapshot(output, s3);
  deepStrictEqual(Object.fromEntries(Object.keys(before).map((key) => [key, after[key]])), before);
  await rejects(build({ input, output, s3 }), /held by run thief/);
});

Deno.test("on a store that ignores or refuses conditions, a run warns and goes on", async () => {
  const s3 = await localS3();
  const input = inputOf([song()], [play()]);
  const ignoring = async (...args) => {
    const store = await openStore(...args);
    return { ...store, swap: (key, bytes) => store.put(key, bytes).then(() => '"any"') };
  };
  await using proxy = await startProxy(
    s3.endpoint,
    ({ headers }) =>
      headers["if-match"] || headers["if-none-match"]
        ? { status: 501, code: "NotImplemented" }
        : undefined,
  );
  for (
    const result of [
      await runEtl({ input, output: s3Folder(), s3 }, { open: ignoring }),
      await build({ input, output: s3Folder(), s3: { ...s3, endpoint: proxy.endpoint } }),
    ]
  ) {
    equal(result.tables.songplays.rows, 1);
    match(result.notices.join(), /ignores conditional writes/);
  }
});
