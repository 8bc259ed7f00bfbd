import { deepStrictEqual } from "node:assert/strict";
import { KeySet } from "./key_set.ts";

Deno.test("a repeated key is found among more keys than one Set may hold", () => {
  const keys = new KeySet(2);
  const added = ["a", "b", "c", "d", "e", "a", "d"].map((key) => keys.add(key));
  deepStrictEqual(added, [true, true, true, true, true, false, false]);
  deepStrictEqual(["a", "e", "f"].map((key) => keys.has(key)), [true, true, false]);
});
