// Lakes whose tables were built by a release with other rules.
import { deepStrictEqual, equal, match, notEqual, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import pl from "nodejs-polars";
import { rollback, verify } from "../mod.ts";
import { assertSound, lakeOf, manifestOf, plays, rowsBelow } from "../testing/lakes.ts";

/** Rewrites a table, and the lake's own copies of its rows, as another release might have. */
async function asOtherRelease(lake, table, change) {
  const manifest = await manifestOf(lake.output);
  manifest.tableRules[table].fingerprint = "another";
  for (const [group, files] of Object.entries(manifest.groups)) {
    for (const file of group.split("/").includes(table) ? files : []) {
      const rows = change(
        pl.readParquet(Buffer.from(Deno.readFileSync(lake.path(file.key)))),
        file,
        manifest,
      );
      const bytes = rows.writeParquet();
      Deno.writeFileSync(lake.path(file.key), bytes);
      Object.assign(file, { bytes: bytes.length, sha256: hash("sha256", bytes) });
      for (const day of Object.values(file.days ?? {})) day.hash = file.sha256;
    }
  }
  Deno.writeTextFileSync(lake.path("_meta/manifest.json"), JSON.stringify(manifest));
}

const overwrite = (column) => (rows) => rows.withColumn(pl.lit("old rule").alias(column));
const COLUMNS = { songplays: "level", users: "level", songs: "title", artists: "name" };

Deno.test("a table of another rule fails verify, and the next run rebuilds it from the state", async () => {
  const lake = await lakeOf({ a: plays([1, 101]) });
  await lake.night({ a: null }, { missingInput: "keep" });
  for (const [table, column] of Object.entries(COLUMNS)) {
    const right = await rowsBelow(lake.output, table);
    await asOtherRelease(lake, table, overwrite(column));
    const { faults } = await verify(lake.output);
    deepStrictEqual(faults.map(({ kind, file }) => [kind, file]), [["outdated", table]]);
    match((await lake.night()).notices.join(), new RegExp(`another rule for ${table},`));
    deepStrictEqual(await rowsBelow(lake.output, table), right);
    await assertSound(lake.output);
  }
  equal((await lake.night()).status, "unchanged");
});

Deno.test("a rollback to a version of another rule builds it by today's", async () => {
  const lake = await lakeOf({ a: plays([1]) });
  await asOtherRelease(lake, "users", overwrite("level"));
  const [copy] = Deno.readDirSync(lake.path("_meta/versions"));
  Deno.copyFileSync(lake.path("_meta/manifest.json"), lake.path(`_meta/versions/${copy.name}`));
  await lake.night({ b: plays([101]) });
  await rollback(lake.output);
  deepStrictEqual(await lake.plays(), [1]);
  notEqual((await rowsBelow(lake.output, "users"))[0].level, "old rule");
  await assertSound(lake.output);
});

Deno.test("the audit takes a new, empty column for no loss, and stops a rule that blanks one", async () => {
  const lake = await lakeOf({ a: plays([1, 2], { location: null }) });
  await asOtherRelease(lake, "songplays", (rows, file, { tableRules: { songplays } }) => {
    delete file.days["2018-11-12"].nulls.location;
    songplays.columns = songplays.columns.filter((name) => name !== "location");
    return rows.drop("location");
  });
  equal((await lake.night()).status, "updated");
  await asOtherRelease(lake, "songplays", (rows, file) => {
    delete file.days["2018-11-12"].nulls.location;
    return overwrite("location")(rows);
  });
  await rejects(lake.night(), /2 values of location[^]*another rule for songplays/);
});
