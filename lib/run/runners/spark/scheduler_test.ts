import { deepStrictEqual, equal, rejects } from "node:assert/strict";
import { encodeJson } from "../../../support/json.ts";
import { openStore } from "../../../support/storage/location.ts";
import { sum } from "../../../support/text.ts";
import { tempFolder } from "../../../testing/fixtures.ts";
import { loadJson, resultKey } from "./batch_files.ts";
import { inRounds } from "./rounds.ts";
import { createScheduler } from "./scheduler.ts";
import { countBatches, splitIntoBatches } from "./task_batches.ts";

const costing = (...costs) => costs.map((cost, id) => ({ id, cost }));
const alike = (length, cost) => costing(...new Array(length).fill(cost));

Deno.test("little work is one batch, more fills the cores, and much makes whole waves", () => {
  const counts = [alike(20, 5), alike(3, 900), alike(200, 900), alike(2500, 900)]
    .map((tasks) => countBatches(tasks, 100));
  deepStrictEqual(counts, [1, 3, 100, 300]);
});

Deno.test("batches cost about the same", () => {
  const batches = splitIntoBatches(costing(1, 1, 9, 2, 4, 1, 5, 4), 3);
  deepStrictEqual(batches.map((batch) => sum(batch.map(({ cost }) => cost))), [9, 9, 9]);
});

Deno.test("a round has all that is asked for before a wait, and a failed one fails the rest", async () => {
  const rounds = [];
  const runner = inRounds((tasks, report) => {
    rounds.push(tasks.map(({ task }) => task.input).sort());
    if (rounds.length === 3) return Promise.reject(new Error("no cluster"));
    report(Object.fromEntries(tasks.map(({ id, task }) => [id, { result: task.input + 10 }])));
  });
  const run = (input) => runner.run({ input }, { cost: 1 });
  const later = Promise.resolve(2).then((n) => n).then(run).then(run);
  deepStrictEqual(await Promise.all([run(1).then(run), later, run(1)]), [21, 22, 11]);
  await rejects(run(3), /no cluster/);
  await rejects(run(4), /no cluster/);
  equal(JSON.stringify(rounds), "[[1,2],[11,12],[3]]");
  await runner.close();
});

Deno.test("a batch's outcome reaches the build once, while its round is still running", async () => {
  const lake = await openStore(tempFolder());
  const firstArrived = Promise.withResolvers();
  async function runBatch(key) {
    const [[id, { input }]] = Object.entries((await loadJson(lake, key)).tasks);
    await lake.put(resultKey(key), encodeJson({ outcomes: { [id]: { result: input } } }));
  }
  async function submit({ batchKeys }) {
    // The scheduler's own timer does not keep a process alive, as Spark's process does.
    const keepAlive = setInterval(() => {}, 100);
    await runBatch(batchKeys[0]);
    await firstArrived.promise;
    await runBatch(batchKeys[1]);
    clearInterval(keepAlive);
    return "finished";
  }
  const collected = [];
  const plan = { job: { staging: "staging" }, sizes: {} };
  const onResult = (_, key) => collected.push(key.split("/").at(-1));
  const scheduler = createScheduler(lake, plan, { cores: () => 2, submit }, onResult);
  const tasks = ["a", "b"].map((input) => scheduler.run({ input }, { cost: 1000 }));
  firstArrived.resolve(tasks[0]);
  deepStrictEqual(await Promise.all(tasks), ["a", "b"]);
  deepStrictEqual(collected, ["0.done", "1.done"]);
  await scheduler.close();
});
