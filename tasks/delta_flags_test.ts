// The Delta tables on the command line.
import { deepStrictEqual, equal, match } from "node:assert/strict";
import { writeFiles } from "../lib/testing/fixtures.ts";
import { lakeOf, manifestOf, plays } from "../lib/testing/lakes.ts";
import { sparkify } from "../lib/testing/services.ts";

Deno.test("a flag, a variable or the config file switches them, and silence does not", async () => {
  const { input, output } = await lakeOf({ a: plays([1]) });
  const etl = ["etl", "--input", input, "--output", output];
  const states = [];
  for (
    const [flags, env, config] of [
      [["--delta"], { SPARKIFY_DELTA: "false" }],
      [[], { SPARKIFY_DELTA: "" }],
      [[], { SPARKIFY_DELTA: "false" }, "delta = true"],
      [[], {}, "delta = true"],
      [["--no-delta"], { SPARKIFY_DELTA: "true" }],
      [[], { SPARKIFY_DELTA: "true" }],
      [[], {}, "delta = false"],
    ]
  ) {
    const cwd = writeFiles({ "dl.cfg": config ?? "" });
    equal((await sparkify([...etl, ...flags], { env, cwd })).code, 0);
    states.push(!!(await manifestOf(output)).delta);
  }
  deepStrictEqual(states, [true, true, false, true, false, true, false]);
  equal((await sparkify([...etl, "--delta", "--no-delta"])).code, 2);
});

Deno.test("status shows their versions, and ddl their statements", async () => {
  const lake = await lakeOf({ a: plays([1]) }, { delta: true });
  await lake.night({ b: plays([2]) });
  const [status, ddl] = await Promise.all([
    sparkify(["status", "--lake", lake.output]),
    sparkify(["ddl", "--lake", lake.output, "--database", "d"]),
  ]);
  match(
    status.out,
    /delta +versions: songplays 1, users 0, songs 0, artists 0, time 1, events 1\n/,
  );
  const statements = ddl.out.split(";").filter((one) => one.includes("DELTA"));
  equal(statements.length, 6);
  equal(
    statements[0].trim(),
    "-- For Athena. When its columns have changed, remove it with aws glue delete-table first.\n" +
      "CREATE EXTERNAL TABLE IF NOT EXISTS `d`.`songplays_delta`\n" +
      `LOCATION 'file://${lake.output}/delta/songplays/'\nTBLPROPERTIES ('table_type' = 'DELTA')`,
  );
});
