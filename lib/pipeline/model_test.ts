// Random histories, against a model of the rules that knows nothing of files, days or tasks.
import { deepStrictEqual, equal, ok } from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { sum } from "../base/text.ts";
import { DEFAULT_SIZES } from "../execution/plan.ts";
import { pick, randomInt, seeded } from "../generate/random.ts";
import { runErase } from "../operations/erase.ts";
import { runEtl } from "../operations/etl.ts";
import { runRollback } from "../operations/rollback.ts";
import { dyingAt } from "../testing/faults.ts";
import {
  DAY,
  ndjson,
  NOON,
  play,
  QUICK,
  song,
  tempFolder,
  writeFiles,
} from "../testing/fixtures.ts";
import { assertSound, manifestOf, rowsBelow } from "../testing/lakes.ts";

const keyOf = (event) => `${event.ts} ${event.userId} ${event.song}`;
const has = (events, event) => events.some((other) => keyOf(other) === keyOf(event));
const eventsOf = ({ files, kept }) =>
  [...Object.values(files), ...kept.map((k) => k.events)].flat();

function isCorrection(old, now) {
  const distinct = old.filter((event, n) => !has(old.slice(0, n), event));
  const still = distinct.filter((a) => now.some((b) => a.ts === b.ts && a.userId === b.userId));
  const firstLacking = distinct.findIndex((event) => !has(now, event));
  const lostItsEnd = firstLacking >= 0 && now.every((event) => has(old, event)) &&
    distinct.slice(firstLacking).every((event) => !has(now, event));
  return still.length * 2 > distinct.length && !lostItsEnd;
}

function without({ files, kept, titles }, erased) {
  const rest = (events) => events.filter(({ userId }) => !erased.includes(userId));
  return {
    files: Object.fromEntries(Object.entries(files).map(([name, events]) => [name, rest(events)])),
    kept: kept.map(({ name, events }) => ({ name, events: rest(events) })),
    titles,
  };
}

/** The lake after a run on this input, or nothing if the run must stop. */
function afterEtl(lake, input, { missingInput, dropInput }) {
  const present = Object.values(input.files).flat();
  const departed = Object.entries(lake.files)
    .filter(([name, old]) => !input.files[name] || !isCorrection(old, input.files[name]))
    .map(([name, events]) => ({ name, events }));
  const kept = [...lake.kept, ...departed]
    .map(({ name, events }) => ({ name, events: events.filter((event) => !has(present, event)) }))
    .filter(({ name, events }) => events.length && !dropInput.includes(name));
  if (kept.length && missingInput === "stop") return undefined;
  return { ...input, kept: missingInput === "drop" ? [] : kept };
}

function tablesOf(lake) {
  const sorted = eventsOf(lake).sort((a, b) =>
    a.ts - b.ts || `${keyOf(a)} ${a.level}`.localeCompare(`${keyOf(b)} ${b.level}`)
  );
  const plays = sorted.filter((event, n) => !has(sorted.slice(0, n), event));
  return {
    songplays: plays.map((one) => `${keyOf(one)} ${one.level} ${lake.titles.includes(one.song)}`),
    users: [...new Map(plays.map(({ userId, level }) => [userId, `${userId} ${level}`])).values()]
      .sort(),
    time: [...new Set(plays.map(({ ts }) => ts))],
  };
}

async function tablesIn(output) {
  const rows = (table) => rowsBelow(output, table);
  return {
    songplays: (await rows("songplays")).map((row) =>
      `${+row.start_time} ${row.user_id} ${row.played_title} ${row.level} ${row.song_id !== null}`
    ),
    users: (await rows("users")).map((row) => `${row.user_id} ${row.level}`),
    time: (await rows("time")).map((row) => +row.start_time),
  };
}

/** The input of a service whose logs rotate, with all that can happen to them. */
function service(random, folder) {
  const state = { files: {}, titles: [] };
  let made = 0;
  const event = () =>
    play({
      ts: NOON + (17 + randomInt(random, 4)) * DAY + made++,
      userId: `u${randomInt(random, 6)}`,
      song: `t${randomInt(random, 4)}`,
      level: pick(random, ["free", "paid"]),
    });
  const some = () => Array.from({ length: 1 + randomInt(random, 7) }, event);
  function put(name, events) {
    if (events) state.files[name] = events;
    else delete state.files[name];
    const bytes = events && (name.endsWith(".gz") ? gzipSync(ndjson(events)) : ndjson(events));
    writeFiles({ [`log_data/${name}`]: bytes }, folder);
  }
  const newName = (ending = "") => `app.log.${made++}${ending}`;
  const any = () => pick(random, Object.keys(state.files));
  function take() {
    const name = any();
    const events = state.files[name];
    put(name, name === "app.log" ? [] : null);
    return events;
  }
  const edit = (change, name = any()) => put(name, change(state.files[name]));
  const changes = {
    append: () => edit((events) => [...events, ...some()], "app.log"),
    rotate: () => (put(newName(), state.files["app.log"]), put("app.log", some())),
    overwrite: () => put("app.log", some()),
    compress: () => put(newName(".gz"), take()),
    merge: () => put(newName(), [...take(), ...take()]),
    repeat: () => put(newName(), [...some(), ...state.files[any()].slice(0, 2)]),
    cut: () => edit((events) => events.slice(0, randomInt(random, events.length))),
    correct: () =>
      edit((events) =>
        events.filter(() => random() < 0.85).map((one) =>
          random() < 0.3 ? { ...one, ...pick(random, [{ level: "paid" }, { song: "t0" }]) } : one
        )
      ),
    expire: take,
    song() {
      const title = `t${randomInt(random, 4)}`;
      state.titles = [...state.titles, title];
      writeFiles({ [`song_data/${title}`]: [song({ song_id: title, title })] }, folder);
    },
  };
  put("app.log", some());
  changes.song();
  return { state, change: () => pick(random, Object.values(changes))() };
}

async function playHistory(seed) {
  const random = seeded(seed, 11);
  const [input, output] = [tempFolder(), tempFolder()];
  const { state, change } = service(random, input);
  const sizes = seed % 2 ? DEFAULT_SIZES : { readBytes: 900, windowRows: 4, playsPerFile: 7 };
  const [erased, versions] = [[], new Map()];
  let lake = { files: {}, kept: [], titles: [] };

  /** Runs a command, which may be killed, and has the model follow if it commits. */
  async function step(command, expected, mayDie = true) {
    const setup = mayDie && random() < 0.25 ? dyingAt(randomInt(random, 45)) : {};
    const result = await command({ ...setup, sizes }).catch((error) => {
      ok(/injected|no longer be found/.test(error.message), error);
    });
    if (!setup.died) equal(!!result, !!expected);
    const { run, pending } = await manifestOf(output);
    if (result) {
      const at = (one, ts) => new Set(eventsOf(one).filter((e) => e.ts === ts).map(keyOf)).size;
      const times = [...new Set(eventsOf(lake).map(({ ts }) => ts))];
      equal(result.removed, sum(times.map((ts) => Math.max(0, at(lake, ts) - at(expected, ts)))));
    }
    if (result || !versions.has(run)) versions.set(run, lake = expected);
    if (!pending) deepStrictEqual(await tablesIn(output), tablesOf(lake));
  }
  function etl(missingInput, mayDie) {
    const dropInput = random() < 0.2 && lake.kept.length ? [pick(random, lake.kept).name] : [];
    const options = { input, output, missingInput, dropInput, full: random() < 0.1 };
    const expected = afterEtl(lake, without({ ...state, kept: [] }, erased), options);
    return step((setup) => runEtl({ ...options, songsPartition: "none" }, setup), expected, mayDie);
  }

  await etl("stop", false);
  for (let n = 0; n < 14; n++) {
    const roll = random();
    if (roll < 0.12 && versions.size > 1) {
      const to = pick(random, [...versions.keys()].slice(0, -1));
      await step((setup) => runRollback(output, { to }, setup), without(versions.get(to), erased));
    } else if (roll < 0.2) {
      const user = `u${randomInt(random, 6)}`;
      erased.push(user);
      await step((setup) => runErase(output, { user }, setup), without(lake, erased), false);
    } else {
      for (let times = 1 + randomInt(random, 3); times--;) change();
      await etl(pick(random, ["keep", "keep", "keep", "keep", "stop", "drop"]));
    }
  }
  await etl("keep", false);
  await assertSound(output);
  ok(!(await rowsBelow(output, "_meta/state")).some((row) => erased.includes(row.user_id)));
}

for (let seed = 0; seed < Number(Deno.env.get("TEST_SEEDS") ?? (QUICK ? 2 : 8)); seed++) {
  Deno.test(`history ${seed} equals the model after every step`, () => playHistory(seed));
}
