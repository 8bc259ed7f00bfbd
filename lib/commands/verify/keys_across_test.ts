import { deepStrictEqual } from "node:assert/strict";
import { describeFile } from "../../lake/manifest/manifest.ts";
import { writeSmallFile } from "../../support/parquet/small_file_writer.ts";
import { diskStore } from "../../support/storage/disk.ts";
import { writeFiles } from "../../testing/fixtures.ts";
import { range } from "../../testing/lakes.ts";
import { Inspection } from "./inspection.ts";
import { checkKeysAcross } from "./keys_across.ts";
import { TableCheck } from "./table_check.ts";

Deno.test("the same repeats are found however few keys fit in memory", async () => {
  const table = { name: "t", key: "id", columns: { id: "int32" }, references: [], partitionBy: [] };
  const ids = { "t/a": range(0, 100), "t/b": range(100, 200), "t/c": range(170, 270) };
  const contents = Object.entries(ids)
    .map(([key, values]) => [key, writeSmallFile([{ name: "id", type: "int32", values }])]);
  const store = diskStore(writeFiles(Object.fromEntries(contents)));
  const present = new Map((await store.list("t")).map((entry) => [entry.key, entry]));
  const files = contents.map(([key, bytes]) => describeFile(key, bytes, 100));
  for (const maxKeys of [1000, 40]) {
    const inspection = new Inspection(store, {}, present);
    const check = new TableCheck(inspection, table, {});
    await checkKeysAcross(inspection, { key: ["id"], files }, check.keysOf.bind(check), maxKeys);
    const detail = "30 rows with a null or repeated id";
    deepStrictEqual(inspection.faults, [{ kind: "key", file: "t/c", detail }]);
  }
});
