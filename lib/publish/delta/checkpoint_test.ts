import { deepStrictEqual, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { applyActions, emptySnapshot } from "./actions.ts";
import { checkpointRows, decodeCheckpoint, encodeCheckpoint } from "./checkpoint.ts";

const text = fc.string({ unit: "binary", maxLength: 5 });
const record = (fields, requiredKeys) => fc.record(fields, { requiredKeys, noNullPrototype: true });
const map = fc.dictionary(fc.constantFrom("a", "b", "é"), text, { noNullPrototype: true });
const [long, dataChange] = [fc.maxSafeInteger(), fc.boolean()];
const action = fc.oneof(
  record({ protocol: record({ minReaderVersion: fc.integer() }) }),
  record({
    metaData: record({
      id: text,
      format: record({ provider: text, options: map }, []),
      partitionColumns: fc.array(text, { maxLength: 3 }),
    }, []),
  }),
  record({
    add: record({ path: text, partitionValues: map, size: long, dataChange, tags: map }, []),
  }),
  record({ remove: record({ path: text, deletionTimestamp: long, dataChange }) }),
);

Deno.test("a checkpoint returns its actions, with our checksum or without it", () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(action, { minLength: 1, maxLength: 40, size: "max" }),
      async (rows) => {
        const bytes = Buffer.from(encodeCheckpoint(rows));
        deepStrictEqual(await decodeCheckpoint(bytes), rows);
        bytes.write("another", bytes.lastIndexOf("sparkify version"));
        deepStrictEqual(await decodeCheckpoint(bytes), rows);
      },
    ),
    { seed: 16, numRuns: 40 },
  ));

const snapshot = emptySnapshot();
applyActions(snapshot, 0, [
  { protocol: { minReaderVersion: 1, minWriterVersion: 2 } },
  { metaData: { id: "id", partitionColumns: ["year"] } },
  { txn: { appId: "sparkify", version: 0 } },
  { add: { path: "a", size: 9, stats: '{"numRecords":1}', tags: { source: "s" } } },
  { remove: { path: "b", deletionTimestamp: 5 } },
]);
const ROWS = checkpointRows(snapshot, 0);

/** The same rows, as each of our writers has encoded them. */
const CHECKPOINTS = {
  "a checkpoint": () => new Uint8Array(encodeCheckpoint(ROWS)),
  "a checkpoint of the first release": () =>
    Deno.readFileSync(new URL("../../testing/first_release_checkpoint.parquet", import.meta.url)),
};

for (const [name, bytesOf] of Object.entries(CHECKPOINTS)) {
  Deno.test(`${name} is read, and once altered is refused or has the same actions`, async () => {
    const sound = bytesOf();
    deepStrictEqual(await decodeCheckpoint(sound), ROWS);
    let refused = 0;
    for (let at = 0; at < sound.length; at += 7) {
      const found = await decodeCheckpoint(sound.with(at, sound[at] ^ 4)).catch(() =>
        void refused++
      );
      if (found) deepStrictEqual(found, ROWS, `byte ${at}`);
    }
    ok(refused > 50);
  });
}
