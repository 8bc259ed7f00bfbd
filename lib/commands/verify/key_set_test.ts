import { deepStrictEqual } from "node:assert/strict";
import { KeySet, RisingKeys } from "./key_set.ts";

Deno.test("a repeated key is found among more keys than one Set may hold", () => {
  const keys = new KeySet(2);
  const added = ["a", "b", "c", "d", "e", "a", "d"].map((key) => keys.add(key));
  deepStrictEqual(added, [true, true, true, true, true, false, false]);
  deepStrictEqual(["a", "e", "f"].map((key) => keys.has(key)), [true, true, false]);
});

Deno.test("rising keys refuse a repeat, however far back its twin is", () => {
  const keys = new RisingKeys();
  deepStrictEqual([1n, 2n, 2n, 5n, 1n, 2n, 6n].map((key) => keys.add(key)), [
    true,
    true,
    false,
    true,
    false,
    false,
    true,
  ]);
});
