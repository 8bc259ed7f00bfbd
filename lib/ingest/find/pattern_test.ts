import { deepStrictEqual } from "node:assert/strict";
import { patternMatcher } from "./pattern.ts";

/** A pattern, the names that it takes, and names that it does not. */
const PATTERNS = [
  ["*.gz", ["a.gz", "x/y/a.gz", ".a.gz", ".x/a.gz"], ["a.gz.json", "agz"]],
  ["2018/*.json", ["2018/a.json"], ["2018/11/a.json", "x/2018/a.json"]],
  ["2018/**/a.json", ["2018/a.json", "2018/11/.x/a.json"], ["2019/a.json"]],
  ["**", ["a", "x/a"], []],
  ["day-0?", ["day-01"], ["day-0", "day-011"]],
  ["day-[1-3]", ["day-2"], ["day-4"]],
  ["day-[!1-3]", ["day-4"], ["day-2"]],
  ["{a,b}.json", ["a.json", "x/b.json"], ["c.json"]],
  ["{a/b,c}/*", ["a/b/x", "c/x"], ["a/x"]],
  ["11-{08..10}", ["11-09", "11-10"], ["11-11"]],
  ["a [copy].json", ["a [copy].json", "x/a [copy].json"], ["a.json"]],
  ["x/[old]", ["x/[old]/a.json"], ["x/old/a.json"]],
  ["a \\[1\\].json", ["a [1].json"], ["a 1.json"]],
  ["a (1)+*", ["a (1)+.json"], ["a 1.json"]],
  ["!a", ["!a"], ["b"]],
  ["#a*", ["#a#"], ["a"]],
  ["old", ["old", "old/a", "x/old/y/a"], ["older/a", "Old/a"]],
  ["old/", ["old/a", "x/old/a"], ["old"]],
  ["2018/11", ["2018/11/a"], ["2018/110/a"]],
  ["/a", ["a", "a/b"], ["x/a"]],
  ["./a", ["a"], ["x/a"]],
  ["", [], ["a", "x/a"]],
];
for (const [pattern, taken, others] of PATTERNS) {
  Deno.test(`the pattern "${pattern}" takes [${taken}] and not [${others}]`, () => {
    deepStrictEqual([...taken, ...others].filter(patternMatcher([pattern])), taken);
  });
}

Deno.test("any of several patterns will do, and none takes nothing", () => {
  deepStrictEqual(["a", "b", "c"].filter(patternMatcher(["a", "c"])), ["a", "c"]);
  deepStrictEqual(["a"].filter(patternMatcher([])), []);
});
