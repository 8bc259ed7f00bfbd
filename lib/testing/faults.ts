/** Stores that fail on purpose. */
import { ok } from "node:assert/strict";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { tableOf } from "../lake/layout.ts";
import { SparkifyError } from "../support/errors.ts";
import { openStore } from "../support/storage/location.ts";
import { tempFolder } from "./fixtures.ts";

/** A set-up whose stores call `around` for each operation, all in the caller's thread. */
export const intercepting = (around) => ({
  workersFrom: Infinity,
  async open(...args) {
    const store = await openStore(...args);
    const wrapped = Object.entries(store)
      .filter(([name, value]) => typeof value === "function" && name !== "locate")
      .map(([name, work]) => [name, (...given) => around(() => work(...given), name, given)]);
    return { ...store, ...Object.fromEntries(wrapped) };
  },
});

export const WRITES = /^(put|swap|flush|promote|remove)/;

/** As good as a kill before the write with this number: no later one happens, but for the lock's. */
export function dyingAt(at) {
  const setup = intercepting((operation, name, [key]) => {
    if (!WRITES.test(name) || key.includes("_meta/lock") || at-- > 0) return operation();
    setup.died = true;
    return Promise.reject(new SparkifyError("injected"));
  });
  return setup;
}

/** A key without its dates, numbers and hashes. */
export const patternOf = (key) => key.replace(/[\da-f]*\d[\da-f]*/g, "");

/** What the commit protocol takes a file for. It treats all files of one kind alike. */
function kindOfFile(key) {
  if (key.startsWith("_meta/staging/")) return "staged";
  if (/^_meta\/(state\/.*parquet$|catalog|rejects|lists)/.test(key)) return "state";
  if (/^delta\/.*checkpoint/.test(key)) return patternOf(key.split("/").at(-1));
  if (/^delta\/(?!.*_delta_log)/.test(key)) return "Delta data";
  return tableOf(`${key}/`) ?? patternOf(key);
}

function kindOfWrite(name, [first, second]) {
  const keys = name.startsWith("promote") ? [second] : [first].flat();
  const kinds = [...new Set(keys.map(kindOfFile))].sort();
  return kinds.length ? `${name.replace("Folder", "")} ${kinds}` : undefined;
}

/** A folder is not moved if the lake has it already. */
const movedNothing = (name, result) => name === "promoteFolder" && !result;

/**
 * Names the points at which one run can fail. A run's writes come in stretches of one kind, such as
 * the staged files or the files of one table. The first write of a stretch is one point, and all its
 * others are a second, since each of them finds the stretch half done.
 *
 * `before` takes an operation and returns its point, or nothing if it would write no file. `after`
 * takes its result.
 */
export function failurePoints() {
  const stretches = new Map();
  let [last, written] = [undefined, 0];
  return {
    before(name, args) {
      const kind = WRITES.test(name) && kindOfWrite(name, args);
      if (!kind) return undefined;
      // The lease is renewed by the clock, so its writes may come anywhere.
      if (args[0] === "_meta/lock") return `at ${kind}, after ${last}`;
      if (kind !== last) {
        stretches.set(kind, (stretches.get(kind) ?? 0) + 1);
        [last, written] = [kind, 0];
      }
      return `${written++ ? "during" : "at"} ${kind}, stretch ${stretches.get(kind)}`;
    },
    after(name, result) {
      if (movedNothing(name, result)) written--;
    },
  };
}

const isLakeWrite = (name, [key]) => WRITES.test(name) && !key.includes("_meta/lock");

/** An operation with the part of the lake that it writes to, which tells who handles its error. */
function errorPathOf(name, [first, second]) {
  const [key] = name.startsWith("promote") ? [second] : [first].flat();
  return key && `${name} in ${/^(_meta|delta|models)\b/.exec(key)?.[0] ?? "the tables"}`;
}

/** Copies a lake without its lock, which Windows does not let anyone read while it is held. */
function copyLake(from) {
  const to = join(tempFolder(), "lake");
  const filter = (path) => !path.endsWith(join("_meta", "lock"));
  cpSync(from, to, { recursive: true, preserveTimestamps: true, filter });
  return to;
}

/**
 * Runs a command once, and returns its count of writes and the stops to try. A stop is a `copy` of
 * the lake at a failure point, or an `errorPath` if that point is the first on it.
 */
async function recordStops(lake, run) {
  const [points, stops, errorPaths] = [failurePoints(), new Map(), new Set()];
  let [writes, isAsBefore] = [0, false];
  await run(intercepting(async (operation, name, args) => {
    if (!isLakeWrite(name, args)) return operation();
    writes++;
    const [point, errorPath] = [points.before(name, args), errorPathOf(name, args)];
    if (point && !isAsBefore && !stops.has(point)) {
      stops.set(point, errorPaths.has(errorPath) ? { copy: copyLake(lake) } : { errorPath });
    } else if (point && !errorPaths.has(errorPath)) stops.set(`at ${errorPath}`, { errorPath });
    errorPaths.add(errorPath);
    if (point) isAsBefore = false;
    const result = await operation();
    points.after(name, result);
    // A second kill would leave the same files as one before this operation.
    if (movedNothing(name, result)) isAsBefore = true;
    return result;
  }));
  stops.set("after the last write", { copy: copyLake(lake) });
  return { writes, stops };
}

/** Runs a command whose writes all fail, from the first one on this error path. */
async function failFrom(errorPath, run) {
  let hasFailed = false;
  const setup = intercepting((operation, name, args) => {
    if (!isLakeWrite(name, args)) return operation();
    hasFailed ||= errorPathOf(name, args) === errorPath;
    return hasFailed ? Promise.reject(new SparkifyError("injected")) : operation();
  });
  await run(setup).catch((error) => {
    if (!/injected/.test(error.message)) throw error;
  });
  ok(hasFailed, `The command never came to ${errorPath}.`);
}

/**
 * Calls `check` on what `command` leaves if it is killed at each of its failure points, and if it
 * finishes. Returns how many writes it has. `prepare` gives a lake on disk, or options that have
 * one as their `output`.
 *
 * A copy of the lake just before a write is what a kill leaves, so one run serves most points. But
 * a copy runs none of the command's error handling. So the first write of each operation in each
 * part of the lake really fails, in a run of its own.
 */
export async function killAtEachWrite(prepare, command, check) {
  const recorded = await prepare();
  const lake = recorded.output ?? recorded;
  const { writes, stops } = await recordStops(lake, (setup) => command(recorded, setup));
  for (const [point, { copy, errorPath }] of stops) {
    try {
      const subject = copy ? recorded : await prepare();
      if (copy) {
        rmSync(lake, { recursive: true });
        Deno.renameSync(copy, lake);
      } else await failFrom(errorPath, (setup) => command(subject, setup));
      await check(subject);
    } catch (cause) {
      throw new Error(`After a ${copy ? "kill" : "failure"} ${point}`, { cause });
    }
  }
  return writes;
}
