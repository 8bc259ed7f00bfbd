// Failures, kills and races must never cost a row.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { join } from "node:path";
import { startProxy } from "../../tasks/dev/tools/proxy.ts";
import { waitFor } from "../../tasks/setup/process.ts";
import { runEtl } from "../commands/etl.ts";
import { generate, SAMPLE as RECIPE } from "../commands/generate/generate.ts";
import { pick, seeded } from "../commands/generate/random.ts";
import { verify } from "../commands/verify/verify.ts";
import { tableOf } from "../lake/layout.ts";
import { SparkifyError } from "../support/errors.ts";
import { diskStore } from "../support/storage/disk.ts";
import { openStore } from "../support/storage/location.ts";
import { failurePoints, intercepting, patternOf, WRITES } from "../testing/faults.ts";
import {
  build,
  DAY,
  fingerprint,
  NOON,
  play,
  SAMPLE,
  snapshot,
  song,
  tempFolder,
  writeFiles,
} from "../testing/fixtures.ts";
import { assertSound } from "../testing/lakes.ts";
import {
  copyFolder,
  localS3,
  onBothStores,
  s3Env,
  s3Folder,
  spawnSparkify,
} from "../testing/services.ts";

async function assertSoundAndTidy(output, s3, expected) {
  deepStrictEqual(await fingerprint(output, s3), expected);
  await assertSound(output, s3);
}

/** A lake, and input that has since gained a day, lost a day, moved a song and got a reject. */
async function outdatedLake() {
  const input = writeFiles({
    "song_data/1.json": [song()],
    "log_data/12.json": [play()],
    "log_data/13.json": [play({ ts: NOON + DAY, userId: "27" })],
  });
  const old = (await build({ input })).output;
  writeFiles({
    "song_data/1.json": [song({ year: 2001, artist_id: "AR2" })],
    "log_data/13.json": [play({ ts: NOON + 30 * DAY, userId: "28" }), play({ ts: "soon" })],
  }, input);
  const options = { input, missingInput: "drop" };
  return { old, options, expected: await fingerprint((await build(options)).output) };
}

/** Updates a lake once for each point that `pointsOfRun` names, with a failure at that point. */
async function failAtEachPoint({ place, s3 }, pointsOfRun, { when, forGood }) {
  const { old, options, expected } = await outdatedLake();
  const versions = new Set([await fingerprint(old), expected].flatMap(Object.values));
  const [tried, recovered] = [new Set(), new Set()];
  let writes;
  for (let failed = true; failed;) {
    const [output, points] = [await copyFolder(old, place(), s3), pointsOfRun()];
    [failed, writes] = [false, 0];
    const open = intercepting(async (operation, name, args) => {
      if (WRITES.test(name)) writes++;
      const point = points.before(name, args);
      const isFirst = !failed && point && !tried.has(point);
      if (isFirst) failed = !!tried.add(point);
      // A dead run's lease is the subject of another test.
      const spared = args[0] === "_meta/lock" && (!isFirst || name === "swap" && when === "after");
      const fails = !spared && (isFirst || failed && forGood && WRITES.test(name));
      if (fails && when === "before") throw new SparkifyError("injected");
      const result = await operation();
      if (fails) throw new SparkifyError("injected");
      points.after(name, result);
      return result;
    });
    await runEtl({ ...options, output, s3, lease: 3 }, open).catch((error) =>
      match(error.message, /injected/)
    );
    for (const hash of Object.values(await fingerprint(output, s3))) ok(versions.has(hash));
    // Many failures leave the same files. On S3 they may also leave a lease.
    if (!s3) {
      const left = JSON.stringify(await snapshot(output));
      if (recovered.has(left)) continue;
      recovered.add(left);
    }
    await waitFor(
      "the lake",
      () =>
        build({ ...options, output, s3 }).then(
          () => true,
          (error) => error.name !== "LockedError",
        ),
    );
    await assertSoundAndTidy(output, s3, expected);
  }
  ok(writes > 25 && tried.size > (s3 ? 10 : 20));
}

/** Any caller could swallow an error, so this adds each sort of file that is read or staged. */
function pointsOfEachCaller() {
  const points = failurePoints();
  let lastWrite;
  return {
    after: points.after,
    before(name, args) {
      const point = points.before(name, args);
      if (point && name !== "put") return lastWrite = point;
      return `${name} ${patternOf(args[0]?.key ?? `${args[0]}`)}, after ${lastWrite}`;
    },
  };
}

/**
 * Which files a run writes, and in what order, is the same on both stores. What differs is how each
 * operation works, and the lease. So on S3 every conditional write is a point, and each other
 * operation has two: at the start of a stretch, and during one.
 */
function pointsOfEachOperation() {
  const points = failurePoints();
  return {
    after: points.after,
    before(name, args) {
      const point = points.before(name, args);
      return !point || name === "swap" ? point : `${point.split(" ")[0]} ${name}`;
    },
  };
}

const pointsOn = ({ s3 }) => s3 ? pointsOfEachOperation : failurePoints;

// The callers are the same on both stores.
Deno.test("an update recovers when one operation fails, for each in turn", () =>
  failAtEachPoint({ place: tempFolder }, pointsOfEachCaller, { when: "before" }));

onBothStores(
  "an update recovers when one write works but reports failure, for each in turn",
  (store) => failAtEachPoint(store, pointsOn(store), { when: "after" }),
);

onBothStores(
  "an update recovers when the store is gone from one write on, for each in turn",
  (store) => failAtEachPoint(store, pointsOn(store), { when: "before", forGood: true }),
);

Deno.test("a publish that crashes before it shows anything leaves nothing behind", async () => {
  const input = writeFiles({ "song_data/1.json": [song()], "log_data/12.json": [play()] });
  const { output } = await build({ input });
  const expected = await fingerprint(output);
  writeFiles({ "log_data/new.json": [play({ ts: NOON + DAY, level: "paid" })] }, input);
  const open = intercepting((operation, name, [key]) =>
    name === "swap" && key.includes("/versions/")
      ? Promise.reject(new SparkifyError("injected"))
      : operation()
  );
  await rejects(runEtl({ input, output }, open), /injected\nThe lake may be partly updated/);
  equal((await verify(output)).faults[0].kind, "unfinished");
  await build({ input: writeFiles({ "log_data/new.json": null }, input), output });
  await assertSoundAndTidy(output, undefined, expected);
});

Deno.test("a publish goes: intent, state, flush, version, dimensions, facts, stale files, manifest, sweep", async () => {
  const { old, options } = await outdatedLake();
  const [steps, placed] = [[], new Set()];
  const kindOf = (key) =>
    ["songplays", "events"].includes(tableOf(key))
      ? "fact"
      : tableOf(key)
      ? "dimension"
      : /\/(state|rejects|catalog|lists)\//.test(key) && "state";
  const open = intercepting((operation, name, [first, second]) => {
    if (name === "swap" && first.endsWith("manifest.json")) steps.push("manifest");
    if (name === "swap" && first.includes("/versions/")) steps.push("version");
    if (name === "promote") steps.push(kindOf(second));
    if (name === "flush") steps.push(...first.filter((key) => placed.has(key)).map(() => "flush"));
    if (name === "promote") placed.add(second);
    if (name === "remove" && first.some(tableOf)) steps.push("remove");
    if (name === "remove" && first.some((key) => kindOf(key) === "state")) steps.push("sweep");
    return operation();
  });
  await runEtl({ ...options, output: old, retain: 0 }, open);
  match(
    steps.join(" "),
    /^manifest (state )+(flush )+version (dimension )+(fact )+(remove )+manifest sweep$/,
  );
  equal(...["state", "flush"].map((kind) => steps.filter((step) => step === kind).length));
});

let large;
async function largeInput() {
  if (!large) {
    const input = tempFolder();
    await generate(diskStore(input), { ...RECIPE, events: 30_000, songs: 60, days: 12 });
    large = { input, expected: await fingerprint((await build({ input })).output) };
  }
  return large;
}

const etlArgs = (input, output) => ["etl", "--input", input, "--output", output, "--json"];

onBothStores(
  "after SIGKILL at any stage, the next plain run completes the lake",
  async ({ place, s3 }) => {
    const { input, expected } = await largeInput();
    const env = s3 && s3Env(s3);
    const whole = new Set(Object.values(expected));
    let kills = 0;
    for (
      const stage of [
        "_meta/lock",
        "_meta/state",
        "_meta/staging",
        "_meta/manifest.json",
        "songs",
        "songplays",
      ]
    ) {
      const output = place();
      const store = await openStore(output, s3);
      const { child, done } = spawnSparkify(etlArgs(input, output), { env });
      let over = false;
      done.then(() => over = true);
      while (
        !over && !await store.stat(stage) && !(await store.list(stage)).length
      ) await new Promise((resolve) => setTimeout(resolve, 1));
      if (!over) child.kill("SIGKILL");
      if ((await done).signal === "SIGKILL") kills++;
      for (const hash of Object.values(await fingerprint(output, s3))) ok(whole.has(hash));
      await build({ input, output, s3 });
      await assertSoundAndTidy(output, s3, expected);
    }
    ok(kills >= 3);
  },
);

onBothStores(
  "of five racing processes one builds, and the others exit 3 or find it done",
  async ({ place, s3 }) => {
    const { input, expected } = await largeInput();
    const [output, env] = [place(), s3 && s3Env(s3)];
    const runs = await Promise.all(
      [1, 2, 3, 4, 5].map(() => spawnSparkify(etlArgs(input, output), { env }).done),
    );
    const outcomes = runs.map(({ code, out }) => code ? code : JSON.parse(out).status);
    deepStrictEqual(outcomes.filter((outcome) => outcome !== 3 && outcome !== "unchanged"), [
      "updated",
    ]);
    ok(
      runs.some(({ code, err }) => code === 3 && /is held by run \S+ \(process \d+ on /.test(err)),
    );
    await assertSoundAndTidy(output, s3, expected);
  },
);

for (const signal of ["SIGINT", "SIGTERM"]) {
  Deno.test(`${signal} stops a run that waits on S3, and leaves nothing behind`, async () => {
    const s3 = await localS3();
    const input = await copyFolder(SAMPLE, s3Folder(), s3);
    let waiting = false;
    await using proxy = await startProxy(
      s3.endpoint,
      ({ url }) => url.includes("12-01-events") && (waiting = true) ? "stall" : undefined,
    );
    const [parent, TMPDIR] = [tempFolder(), tempFolder()];
    const { child, done } = spawnSparkify(etlArgs(input, join(parent, "lake")), {
      env: { ...s3Env(proxy), TMPDIR },
    });
    await waitFor("the download", () => waiting);
    child.kill(signal);
    const { code, err } = await done;
    deepStrictEqual([code, [...Deno.readDirSync(parent)], [...Deno.readDirSync(TMPDIR)]], [
      1,
      [],
      [],
    ]);
    match(err, new RegExp(`Stopped by ${signal}`));
  });
}

Deno.test("a full disk is a clear error, and the lake stays as it was", async () => {
  const { old, options } = await outdatedLake();
  const before = await snapshot(old);
  const open = intercepting((operation, name, [key, bytes]) =>
    name === "put" && key.includes("songplays") ? diskStore("/dev").put("full", bytes) : operation()
  );
  await rejects(
    runEtl({ ...options, output: old }, open),
    /Cannot write .*: the disk is full.*\nThe lake is unchanged/,
  );
  deepStrictEqual(await snapshot(old), before);
});

Deno.test("throttling, resets, stalls and cut bodies change no result", async () => {
  const s3 = await localS3();
  const [input, output] = [await copyFolder(SAMPLE, s3Folder(), s3), s3Folder()];
  const random = seeded(4);
  const faults = [{ status: 503, code: "SlowDown" }, "reset", "stall", "cut-body", "lose-reply"];
  const injected = new Set();
  await using proxy = await startProxy(s3.endpoint, () => {
    const fault = random() < 0.15 ? pick(random, faults) : undefined;
    injected.add(fault);
    return fault;
  });
  const rough = { ...s3, endpoint: proxy.endpoint, timeout: 2 };
  await build({ input, output, s3: rough, songsPartition: "year", unmatched: "drop" });
  await build({ input, output, s3: rough });
  equal(injected.size, faults.length + 1);
  await assertSoundAndTidy(output, s3, await fingerprint((await build({ input: SAMPLE })).output));
});

Deno.test("a run does not publish if another writer changes the manifest under it", async () => {
  const { old, options } = await outdatedLake();
  const before = await fingerprint(old);
  const open = intercepting((operation, name) => {
    if (name === "put") {
      Deno.writeTextFileSync(join(old, "_meta/manifest.json"), " ", { append: true });
    }
    return operation();
  });
  await rejects(runEtl({ ...options, output: old }, open), /Another run changed .*manifest/);
  deepStrictEqual(await fingerprint(old), before);
});
