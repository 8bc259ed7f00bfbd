import { deepStrictEqual, equal, ok, throws } from "node:assert/strict";
import { join } from "node:path";
import { codeFiles, isTestCode } from "../../tasks/setup/code_files.ts";
import { build, inputOf, ROOT, song, writeFiles } from "../testing/fixtures.ts";
import { assertSound, plays, playsIn } from "../testing/lakes.ts";
import { removePath, renamePath } from "./busy_files.ts";

const denied = () => new Deno.errors.PermissionDenied("Zugriff verweigert (os error 5): rename");
const inUse = () => new Error("It is being used by another process. (os error 32): remove");

/**
 * Makes renames and removals throw what `fault` returns, if anything. It counts the milliseconds of
 * the pauses, and skips them.
 */
function failing(fault) {
  const [{ renameSync, removeSync }, { wait }] = [Deno, Atomics];
  const wrap = (original) => (path, ...rest) => {
    const error = fault(path, original === renameSync);
    if (error) throw error;
    original(path, ...rest);
  };
  const stub = {
    waited: 0,
    [Symbol.dispose]() {
      Object.assign(Deno, { renameSync, removeSync });
      Atomics.wait = wait;
    },
  };
  Object.assign(Deno, { renameSync: wrap(renameSync), removeSync: wrap(removeSync) });
  Atomics.wait = (_array, _index, _value, ms) => void (stub.waited += ms);
  return stub;
}

Deno.test("a lake is built and updated, though a scanner holds each file for a moment", async () => {
  const input = inputOf([song()], plays([1, 2]));
  const attempts = new Map();
  let output;
  {
    using stub = failing((path, isRename) => {
      attempts.set(path, (attempts.get(path) ?? 0) + 1);
      return attempts.get(path) % 3 ? isRename ? denied() : inUse() : undefined;
    });
    ({ output } = await build({ input, delta: true }));
    writeFiles({ "log_data/events.json": plays([1, 2, 3]) }, input);
    await build({ input, output });
    ok(stub.waited > 0);
  }
  deepStrictEqual(await playsIn(output), [1, 2, 3]);
  await assertSound(output);
});

Deno.test("a file that stays busy fails after some seconds, with the system's error", () => {
  using stub = failing(inUse);
  throws(() => removePath("a"), /used by another process/);
  ok(stub.waited > 2000 && stub.waited < 10_000, `${stub.waited} ms`);
});

Deno.test("any other failure is not tried again", () => {
  for (
    const error of [
      new Deno.errors.PermissionDenied("Permission denied (os error 13): rename"),
      new Error("Input/output error (os error 5): rename"),
      new Deno.errors.NotFound("No such file or directory (os error 2): rename '(os error 32)'"),
    ]
  ) {
    using stub = failing(() => error);
    throws(() => renamePath("a", "b"), error);
    equal(stub.waited, 0);
  }
});

Deno.test("no other module of the library renames by itself", () => {
  const renames = (file) =>
    /Deno\.rename|\brenameSync\b/.test(Deno.readTextFileSync(join(ROOT, file)));
  const library = codeFiles().filter((file) => file.startsWith("lib/") && !isTestCode(file));
  deepStrictEqual(library.filter(renames), ["lib/support/busy_files.ts"]);
});
