// Seeded histories, after which the models must equal a build from scratch.
import { deepStrictEqual, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import pl from "nodejs-polars";
import { runErase } from "../commands/erase.ts";
import { runEtl } from "../commands/etl.ts";
import { pick, randomInt, seeded } from "../commands/generate/random.ts";
import { runRollback } from "../commands/rollback.ts";
import { verify } from "../mod.ts";
import { dyingAt, intercepting, WRITES } from "../testing/faults.ts";
import {
  build,
  DAY,
  NOON,
  play,
  quietUpTo,
  song,
  tempFolder,
  writeFiles,
} from "../testing/fixtures.ts";
import { datesIn, range, rowsBelow } from "../testing/lakes.ts";

/** The versions of each file. Null means that the file is absent. */
const VERSIONS = {
  "daily.sql": ["count(*) AS n", "2 * count(*) AS n", "count(*) AS n, min(page) AS page"].map((
    columns,
  ) =>
    `-- by_day: day\n-- key: day, user_id
    SELECT event_time::DATE AS day, user_id, ${columns} FROM events GROUP BY ALL`
  ),
  "busy.sql": [
    "-- by_day: day\nSELECT day, user_id FROM daily WHERE n > 1",
    "-- by_day: day\nSELECT day, user_id, first_name FROM daily JOIN users USING (user_id)",
    "SELECT day, user_id FROM daily",
    null,
  ],
  "totals.sql": ["sum", "max"].map((total) =>
    `SELECT user_id, ${total}(n)::INT AS n FROM daily GROUP BY 1`
  ),
};
const NAMES = ["daily", "busy", "totals"];

/** Dies a few writes after the run first touches a model or their record. */
function dyingInModels(writes) {
  let reached = false;
  return intercepting((operation, name, [key]) => {
    if (!WRITES.test(name) || key.includes("_meta/lock")) return operation();
    reached ||= String(key).includes("models");
    return reached && writes-- <= 0 ? Promise.reject(new Error("injected")) : operation();
  });
}

function filesWith(lake, text) {
  return readdirSync(lake, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile()).map(({ parentPath, name }) => join(parentPath, name))
    .filter((path) => {
      const bytes = Buffer.from(Deno.readFileSync(path));
      const isParquet = bytes.subarray(0, 4).toString() === "PAR1";
      return (isParquet ? pl.readParquet(bytes).writeJSON({ format: "lines" }) : bytes).includes(
        text,
      );
    });
}

async function modelsIn(lake) {
  const rows = async (name) =>
    (await rowsBelow(lake, `models/${name}`)).map((row) => JSON.stringify(row)).sort();
  const contents = async (name) => [name, await datesIn(lake, `models/${name}`), await rows(name)];
  return await Promise.all(NAMES.map(contents));
}

async function liveThrough(seed, story) {
  const random = seeded(seed);
  const users = range(0, 6).map((n) => `listener-${n}`);
  const input = writeFiles({ "song_data/1.json": [song()] });
  const models = writeFiles(
    Object.fromEntries(Object.entries(VERSIONS).map(([name, [text]]) => [name, text])),
  );
  const output = join(tempFolder(), "lake");
  // A night adds about four rows to `daily`, so its month crosses this limit along the way.
  const limit = quietUpTo(10);
  const erased = [];
  let [days, logs] = [0, 0];

  function deliver(day, userIds = range(0, 6).map(() => pick(random, users))) {
    const events = userIds.map((userId, n) =>
      play({ ts: NOON + day * DAY + logs * 100 + n, userId, page: n % 3 ? "NextSong" : "Home" })
    );
    writeFiles({ [`log_data/${logs++}.json`]: events }, input);
  }
  const etl = (options, setup) => runEtl({ input, output, ...options }, { ...setup, ...limit });

  async function assertAsFromScratch() {
    await etl({ models }, {});
    const events = range(0, logs).flatMap((n) =>
      Deno.readTextFileSync(join(input, `log_data/${n}.json`)).trim().split("\n").map(JSON.parse)
    ).filter(({ userId }) => !erased.includes(userId));
    const clean = writeFiles({ "song_data/1.json": [song()], "log_data/all.json": events });
    const scratch = await build({ input: clean, models }, limit);
    deepStrictEqual(await modelsIn(output), await modelsIn(scratch.output));
    deepStrictEqual((await verify(output)).faults, []);
  }

  const steps = {
    night: (options, setup) => (deliver(days++), etl(options, setup)),
    late: (options, setup) => (deliver(randomInt(random, days)), etl(options, setup)),
    edit(options, setup) {
      const name = pick(random, Object.keys(VERSIONS));
      writeFiles({ [name]: "" }, models);
      writeFiles({ [name]: pick(random, VERSIONS[name]) }, models);
      return etl(options, setup);
    },
    async rollback(options, setup) {
      await steps.night({ models }, {});
      await runRollback(output, options, { ...setup, ...limit });
      if (!options.models) return;
      const midnights = (await rowsBelow(output, "models/daily")).map(({ day }) => +day);
      ok(
        Math.max(...midnights) < NOON + (days - 2) * DAY + DAY / 2,
        "the last night is still in a model",
      );
    },
    async erase(options, setup) {
      const user = users[erased.length];
      erased.push(user);
      // Whoever sees an erasure die runs it again.
      await runErase(output, { ...options, user }, { ...setup, ...limit }).catch((error) => {
        if (!/injected/.test(error.message)) throw error;
        return runErase(output, { ...options, user }, limit);
      });
    },
  };

  deliver(days++, users);
  await etl({ models, delta: seed % 2 === 0 }, {});
  ok(filesWith(join(output, "models"), users[0]).length);
  const order = [...Object.keys(steps), ...Object.keys(steps)]
    .map((name) => [random(), name]).sort(([a], [b]) => a - b);
  for (const [n, [, name]] of order.entries()) {
    const options = random() < 0.65 ? { models } : {};
    const kill = pick(random, [undefined, undefined, dyingAt, dyingInModels, dyingInModels]);
    const at = randomInt(random, kill === dyingAt ? 30 : 9);
    story.push(
      `${name}${options.models ? " with models" : ""}${kill ? `, ${kill.name}(${at})` : ""}`,
    );
    await steps[name](options, kill?.(at) ?? {}).catch((error) => {
      if (!/injected/.test(error.message)) throw error;
    });
    for (const user of erased) deepStrictEqual(filesWith(output, user), []);
    if (n % 5 === 4) await assertAsFromScratch();
  }
}

for (const seed of range(1, 3)) {
  Deno.test(`after history ${seed}, models are as if built from scratch, and hold no erased user`, async () => {
    const story = [];
    await liveThrough(seed, story).catch((cause) => {
      throw new Error(`It failed after these steps:\n${story.join("\n")}`, { cause });
    });
  });
}
