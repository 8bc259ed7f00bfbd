import { deepStrictEqual, equal, rejects } from "node:assert/strict";
import { sum } from "../../base/text.ts";
import { packCount, packed } from "./packs.ts";
import { inRounds } from "./rounds.ts";

const costing = (...costs) => costs.map((cost, id) => ({ id, cost }));
const alike = (length, cost) => costing(...new Array(length).fill(cost));

Deno.test("little work is one pack, more fills the cores, and much makes whole waves", () => {
  const counts = [alike(20, 5), alike(3, 900), alike(200, 900), alike(2500, 900)]
    .map((tasks) => packCount(tasks, 100));
  deepStrictEqual(counts, [1, 3, 100, 300]);
});

Deno.test("packs cost about the same", () => {
  const packs = packed(costing(1, 1, 9, 2, 4, 1, 5, 4), 3);
  deepStrictEqual(packs.map((pack) => sum(pack.map(({ cost }) => cost))), [9, 9, 9]);
});

Deno.test("a round has all that is asked for before a wait, and a failed one fails the rest", async () => {
  const rounds = [];
  const runner = inRounds((tasks, tell) => {
    rounds.push(tasks.map(({ task }) => task.input).sort());
    if (rounds.length === 3) return Promise.reject(new Error("no cluster"));
    tell(Object.fromEntries(tasks.map(({ id, task }) => [id, { result: task.input + 10 }])));
  });
  const run = (input) => runner.run({ input }, { cost: 1 });
  const later = Promise.resolve(2).then((n) => n).then(run).then(run);
  deepStrictEqual(await Promise.all([run(1).then(run), later, run(1)]), [21, 22, 11]);
  await rejects(run(3), /no cluster/);
  await rejects(run(4), /no cluster/);
  equal(JSON.stringify(rounds), "[[1,2],[11,12],[3]]");
  await runner.close();
});
