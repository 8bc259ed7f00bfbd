/** Stores that fail on purpose. */
import { tableOf } from "../lake/layout.ts";
import { SparkifyError } from "../support/errors.ts";
import { openStore } from "../support/storage/location.ts";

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

/**
 * Kills `command` at each of its failure points in turn, and then lets it finish. Returns how many
 * writes it has.
 */
export async function killAtEachWrite(prepare, command, check) {
  const tried = new Set();
  while (true) {
    const [subject, points] = [await prepare(), failurePoints()];
    let [writes, diedAt, isAsBefore] = [0, undefined, false];
    const setup = intercepting(async (operation, name, args) => {
      if (!WRITES.test(name) || args[0].includes("_meta/lock")) return operation();
      writes++;
      const point = points.before(name, args);
      if (!diedAt && point && !isAsBefore && !tried.has(point)) tried.add(diedAt = point);
      if (diedAt) throw new SparkifyError("injected");
      if (point) isAsBefore = false;
      const result = await operation();
      points.after(name, result);
      // A second kill would leave the same files as one before this operation.
      if (movedNothing(name, result)) isAsBefore = true;
      return result;
    });
    await command(subject, setup).catch((error) => {
      if (!/injected/.test(error.message)) throw error;
    });
    try {
      await check(subject);
    } catch (cause) {
      throw new Error(diedAt ? `After a kill ${diedAt}` : "After a run with no kill", { cause });
    }
    if (!diedAt) return writes;
  }
}
