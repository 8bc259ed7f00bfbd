// Random histories, against what a user believes. Under `keep`, the lake is everything that was
// ever delivered, less what they dropped or erased. Under `drop` it mirrors the input, and under
// `stop` it either does that or stays as it was. What a killed run made visible stays.
//
// The logs span the end of a month, and most histories have so low a limit for a quiet month that
// their months cross it. TEST_SEEDS says how many histories to play.
import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { runErase } from "../commands/erase.ts";
import { runEtl } from "../commands/etl.ts";
import { pick, randomInt, seeded } from "../commands/generate/random.ts";
import { runRollback } from "../commands/rollback.ts";
import { DEFAULT_SIZES } from "../lake/writing/plan.ts";
import { SparkifyError } from "../mod.ts";
import { dyingAt, intercepting } from "../testing/faults.ts";
import { fingerprint, tempFolder } from "../testing/fixtures.ts";
import { assertSound, datesIn, rowsBelow } from "../testing/lakes.ts";
import { randomService } from "../testing/random_service.ts";

// A belief is a list of deliveries, each of which says that a `file` gave an `item` with a `value`.
// An item is an event, a song, or a title by which a song is known. The lake must have the item if
// a delivery is `sure`, and may have it if there is any.

const isSame = (a, b) => a.item === b.item && a.file === b.file;
const unsure = (delivery) => ({ ...delivery, sure: false });

/** The belief after a run under `keep`. `written` are the files that are new to the lake. */
function afterKeep(belief, present, written, dropped) {
  // An item that goes from one file to another may have been renamed, and so delivered only once.
  const hasMoved = ({ item }) => present.some((now) => now.item === item && written.has(now.file));
  const absent = belief
    .filter((old) => !present.some((now) => isSame(old, now)) && !dropped.includes(old.file))
    .map((old) => ({ ...!old.absent && hasMoved(old) ? unsure(old) : old, absent: true }));
  return [...present, ...absent];
}

/** The belief after a killed run, which may or may not have done its work. */
function either(before, after) {
  const isSureIn = (belief, one) => belief.some((other) => other.sure && isSame(one, other));
  return [...before, ...after].map((one) =>
    isSureIn(before, one) && isSureIn(after, one) ? one : unsure(one)
  );
}

const describe = (row) => `${+(row.event_time ?? row.start_time)} ${row.user_id} ${row.level}`;

/** Reads the tables. `items` are the events and songs that a reader can see, with their values. */
async function look(output) {
  const names = ["events", "songplays", "songs", "users", "time"];
  const [events, songplays, songs, users, time] = await Promise.all(
    names.map((name) => rowsBelow(output, `${name}/`)),
  );
  const items = new Map([
    ...events.map((row) => [`event ${row.item_in_session}`, `${describe(row)} ${row.page}`]),
    ...songplays.map((row) => [
      `event ${row.item_in_session}`,
      `${describe(row)} NextSong ${row.played_title}`,
    ]),
    ...songs.map((row) => [`song ${row.song_id}`, row.title]),
  ]);
  return { events, songplays, songs, users, time, items };
}

function assertBelieved({ items, songplays }, belief, mustStay) {
  const sure = belief.filter(({ sure }) => sure).map(({ item }) => item);
  const lost = [...sure, ...mustStay].filter((item) => !/^title/.test(item) && !items.has(item));
  // Only `songplays` has the title, which ends a value.
  const unexpected = [...items].filter(([item, value]) =>
    !belief.some((one) =>
      one.item === item && [one.value, one.value.replace(/(NextSong|Up) .*/, "$1")].includes(value)
    )
  );
  const mismatched = songplays.filter(({ played_title, song_id }) =>
    song_id === null
      ? sure.includes(`title ${played_title}`)
      : !belief.some(({ item, value }) => item === `title ${played_title}` && value === song_id)
  );
  deepStrictEqual({ lost, unexpected, mismatched }, { lost: [], unexpected: [], mismatched: [] });
}

/** Asserts that nothing is doubled, and that the tables tell one story. */
function assertConsistent({ events, songplays, songs, users, time, items }) {
  equal(events.length + songs.length, items.size, "an event or a song is doubled");
  const lines = (rows) => rows.map((row) => `${row.songplay_id} ${describe(row)}`).sort();
  deepStrictEqual(lines(events.filter(({ page }) => page === "NextSong")), lines(songplays));
  deepStrictEqual(
    users.map((row) => row.user_id).sort(),
    [...new Set(songplays.map((row) => row.user_id))].sort(),
  );
  for (const { user_id, level } of users) {
    const own = songplays.filter((row) => row.user_id === user_id);
    const latest = Math.max(...own.map((row) => +row.start_time));
    ok(own.some((row) => +row.start_time === latest && row.level === level), user_id);
  }
  const times = (rows) => rows.map((row) => +row.start_time);
  deepStrictEqual(times(time).sort(), [...new Set(times(songplays))].sort());
}

function assertNoDayEmptied(before, now) {
  const located = (events) =>
    new Set(events.filter(({ location }) => location).map((row) => row.event_time.getUTCDate()));
  deepStrictEqual(located(before).difference(located(now)), new Set());
}

/** Asserts that each month with few events has one file of them, and each other a file a day. */
async function assertLayout(output, events, limit) {
  const days = events.map((row) => row.event_time.toISOString().slice(0, 10));
  const expected = [...Map.groupBy(days, (day) => day.slice(0, 7))]
    .flatMap(([month, own]) => own.length > limit ? own : month);
  const found = (await datesIn(output, "events")).map((date) => date.slice(0, 10));
  deepStrictEqual(new Set(found), new Set(expected));
}

/** A set-up and a signal that stop a run at this operation on a store, as Ctrl-C would. */
function signallingAt(at) {
  const controller = new AbortController();
  const setup = intercepting((operation) => {
    if (at-- === 0) controller.abort(new SparkifyError("signalled"));
    return operation();
  });
  return Object.assign(setup, { signal: controller.signal });
}

async function playHistory(seed, log) {
  const random = seeded(seed, 11);
  const [input, output] = [tempFolder(), tempFolder()];
  const service = randomService(random, input);
  const sizes = {
    ...DEFAULT_SIZES,
    ...seed % 3 > 0 && { shardEntries: 2 },
    ...seed % 3 === 2 && { readBytes: 900, windowRows: 4, playsPerFile: 7 },
    ...seed % 5 > 0 && { quietMonthEvents: 2 + 2 * (seed % 5) },
  };
  const erased = [];
  const unerased = (deliveries) => deliveries.filter(({ user }) => !erased.includes(user));
  const versions = new Map();
  let belief = [];
  /** The items that have been visible, and that nobody has since asked to remove. */
  let seen = [];
  let wasKilled = false;

  function mishap() {
    const roll = random();
    if (roll < 0.2) return dyingAt(randomInt(random, 45));
    return roll < 0.3 ? signallingAt(randomInt(random, 40)) : {};
  }

  /**
   * Runs a command, and returns its result or its error. `expected` is the belief if it succeeds,
   * and `removes` says whether it was asked to remove anything.
   */
  async function step(command, setup, expected, removes) {
    const [before, files] = [await look(output), await fingerprint(output)];
    const outcome = await command({ ...setup, sizes }, setup.signal).catch((error) => {
      ok(error instanceof SparkifyError, error);
      return error;
    });
    const hasFailed = outcome instanceof Error;
    log(`  ${hasFailed ? outcome.message.replaceAll("\n", "\n  ") : outcome.status}`);
    if (hasFailed && !setup.died) {
      deepStrictEqual(await fingerprint(output), files);
      return outcome;
    }
    const now = await look(output);
    const staying = new Set(expected.filter(({ sure }) => sure).map(({ item }) => item));
    if (removes) seen = seen.filter((item) => staying.has(item));
    belief = hasFailed ? either(belief, expected) : expected;
    assertBelieved(hasFailed ? { ...now, songplays: [] } : now, belief, seen);
    seen = [...now.items.keys()].filter((item) =>
      !hasFailed || staying.has(item) || (!removes && !wasKilled)
    );
    if (!hasFailed) {
      assertConsistent(now);
      await assertLayout(output, now.events, sizes.quietMonthEvents);

      belief = belief.filter(({ item }) => /^title/.test(item) || now.items.has(item));
      if (outcome.status === "updated") versions.set(outcome.run, belief);
      const gone = (rows) => rows.filter((row) => !now.items.has(`event ${row.item_in_session}`));
      const left = [gone(before.songplays).length, gone(before.events).length];
      const isAccepted = outcome.command === "rollback" || /As --accept-loss/.test(outcome.notices);
      if (!isAccepted && !wasKilled && !left[1]) assertNoDayEmptied(before.events, now.events);
      if (!wasKilled) deepStrictEqual([outcome.removed, outcome.removedEvents], left);
    }
    wasKilled = hasFailed;
    return outcome;
  }

  async function etl(missingInput, setup, acceptLoss = false) {
    const present = unerased(service.deliveries());
    const vanished = belief.filter((old) => !present.some((now) => isSame(old, now)));
    const logs = vanished.filter(({ user }) => user).map(({ file }) => file);
    const dropInput = logs.length && random() < 0.2 ? [pick(random, logs)] : [];
    const options = {
      missingInput,
      dropInput,
      full: random() < 0.1,
      acceptLoss,
      ...service.mapping,
    };
    log(`etl ${JSON.stringify(options)}`);
    const keeps = missingInput === "keep";
    const isInInput = ({ item }) => present.some((now) => now.item === item);
    const mayStop = missingInput === "stop" && (wasKilled || vanished.length > 0);
    const mustStop = missingInput === "stop" &&
      vanished.some((old) =>
        old.sure && !isInInput(old) && !service.has(old.file) && !dropInput.includes(old.file)
      );
    const outcome = await step(
      (setup, signal) =>
        runEtl({ input, output, songsPartition: "none", signal, ...options }, setup),
      setup,
      keeps ? afterKeep(belief, present, service.written, dropInput) : present,
      !keeps || dropInput.length > 0,
    );
    if (/The audit stopped/.test(outcome.message)) {
      // Only another title, or an export without it, may cost a value. No row may be at stake.
      const losses = outcome.message.match(/^ {2}\w+ .*has .*, and would have/gm);
      for (const loss of losses) match(loss, / of (location|song_id|artist_id),/);
      await etl(missingInput, {}, true);
    } else if (outcome instanceof Error) {
      match(
        outcome.message,
        mayStop ? /injected|signalled|no longer be found/ : /injected|signalled/,
      );
    } else {
      ok(!mustStop, "the rows of a deleted file left under stop");
      service.written.clear();
    }
  }

  async function rollback() {
    const to = pick(random, [...versions.keys()].slice(0, -1));
    log(`rollback to version ${[...versions.keys()].indexOf(to)}`);
    const mayRefuse = wasKilled;
    const outcome = await step(
      (setup, signal) => runRollback(output, { to, signal }, setup),
      mishap(),
      unerased(versions.get(to)),
      true,
    );
    if (outcome instanceof Error) {
      match(outcome.message, mayRefuse ? /injected|signalled|Run etl/ : /injected|signalled/);
    }
    for (const { file } of service.deliveries()) service.written.add(file);
  }

  /** Erases a user, and tries again if that was cut short. */
  async function erase() {
    const user = `u${randomInt(random, 6)}`;
    log(`erase ${user}`);
    erased.push(user);
    const attempt = (setup) =>
      step(
        (setup, signal) => runErase(output, { user, signal }, setup),
        setup,
        unerased(belief),
        true,
      );
    let outcome = await attempt(mishap());
    if (outcome instanceof Error) outcome = await attempt({});
    ok(!(outcome instanceof Error), outcome);
  }

  await etl("stop", {});
  for (let n = 0; n < 14; n++) {
    // Left to pile up, the handles of Polars make one later collection take over a minute.
    if (n % 3 === 0) globalThis.gc?.();
    const roll = random();
    if (roll < 0.12 && versions.size > 1) await rollback();
    else if (roll < 0.2) await erase();
    else {
      for (let times = 1 + randomInt(random, 3); times--;) log(service.change());
      await etl(pick(random, ["keep", "keep", "keep", "keep", "stop", "drop"]), mishap());
    }
  }
  await etl("keep", {});
  await assertSound(output);
  ok(!(await rowsBelow(output, "_meta/state")).some((row) => erased.includes(row.user_id)));
}

for (let seed = 0; seed < Number(Deno.env.get("TEST_SEEDS") ?? 5); seed++) {
  Deno.test(`history ${seed} is as its user believes after every step`, async () => {
    const steps = [];
    await playHistory(seed, (line) => steps.push(line)).catch((cause) => {
      throw new Error(`After these steps:\n${steps.join("\n")}`, { cause });
    });
  });
}
