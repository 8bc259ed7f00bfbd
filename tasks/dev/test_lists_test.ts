import { deepStrictEqual } from "node:assert/strict";
import { codeFiles } from "../setup/code_files.ts";
import { isIn, QUICK_TESTS, SLOW_TESTS, TESTS_ON_REAL_DISK } from "./test_lists.ts";

Deno.test("every entry of the runner's lists names a test file, or a folder that has one", () => {
  const tests = codeFiles().filter((file) => file.endsWith("_test.ts"));
  const entries = [...QUICK_TESTS, ...SLOW_TESTS, ...TESTS_ON_REAL_DISK];
  deepStrictEqual(entries.filter((entry) => !tests.some((file) => isIn([entry], file))), []);
});
