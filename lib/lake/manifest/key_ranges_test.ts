import { deepStrictEqual } from "node:assert/strict";
import fc from "fast-check";
import { inRanges, rangesOf } from "./key_ranges.ts";

Deno.test("ranges hold the chosen keys and no others", () => {
  const property = fc.property(fc.dictionary(fc.string(), fc.boolean()), (chosen) => {
    const keys = Object.keys(chosen);
    const ranges = rangesOf(keys, (key) => chosen[key]);
    deepStrictEqual(keys.map((key) => inRanges(ranges, key)), Object.values(chosen));
  });
  fc.assert(property, { seed: 1 });
});

Deno.test("keys that follow each other take one range", () => {
  deepStrictEqual(rangesOf([..."edcba"], (key) => key !== "d"), [["a", "c"], ["e", "e"]]);
});
