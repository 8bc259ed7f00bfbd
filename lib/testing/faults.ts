/** Stores that fail on purpose. */
import { SparkifyError } from "../base/errors.ts";
import { openStore } from "../storage/location.ts";
import { QUICK } from "./fixtures.ts";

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

/** Kills `command` before each of its writes in turn, and returns how many writes it has. */
export async function killAtEachWrite(prepare, command, check) {
  for (let at = 0;; at += QUICK ? 4 : 1) {
    const [subject, setup] = [await prepare(), dyingAt(at)];
    await command(subject, setup).catch((error) => {
      if (!/injected/.test(error.message)) throw error;
    });
    await check(subject);
    if (!setup.died) return at;
  }
}
