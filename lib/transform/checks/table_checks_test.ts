// The checks before a publish, against tasks and rows that go wrong.
import { deepStrictEqual, rejects, throws } from "node:assert/strict";
import pl from "nodejs-polars";
import { build } from "../../run/build.ts";
import { planAhead } from "../../run/plan_run.ts";
import { inThreadWorker } from "../../run/runners/task_worker.ts";
import { openStore } from "../../support/storage/location.ts";
import { tablesFor } from "../../tables/all_tables.ts";
import { inputOf, song, tempFolder } from "../../testing/fixtures.ts";
import { plays } from "../../testing/lakes.ts";
import { checkTable } from "./table_checks.ts";

const { users, songplays } = tablesFor({});

Deno.test("a key that is null or repeated fails its check", () => {
  const rows = (...ids) => pl.DataFrame({ user_id: ids });
  throws(() => checkTable(users, rows("1", null), {}), /1 row with no user_id/);
  throws(() => checkTable(users, rows("1", "1"), {}), /1 repeated user_id/);
});

Deno.test("a reference that leads nowhere fails its check", () => {
  const table = { ...songplays, references: ["users"] };
  const rows = pl.DataFrame({ songplay_id: [1, 2, 3], user_id: ["1", "2", null] });
  const keys = { users: pl.DataFrame({ user_id: ["1"] }).lazy() };
  throws(() => checkTable(table, rows, keys), /1 user_id value of songplays not in users/);
});

Deno.test("plays that are lost between reading and building fail the run", async () => {
  const options = { input: inputOf([song()], plays([1, 1900])), output: tempFolder() };
  const plan = await planAhead(options, {});
  const worker = inThreadWorker(plan.job, openStore, {});
  async function run(task) {
    const result = await worker.run(task, () => {});
    if (task.name === "readIntoState") delete result.groups["logs/2018-12-01"];
    return result;
  }
  await rejects(build(plan, { run }, () => {}), /2 records of logs were read, but 1 kept/);
  await worker.close();
  deepStrictEqual([...Deno.readDirSync(options.output)].map(({ name }) => name), ["_meta"]);
});
