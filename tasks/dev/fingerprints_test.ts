import { deepStrictEqual } from "node:assert/strict";
import committed from "../../lib/tables/fingerprints.json" with { type: "json" };
import { updatedFingerprints } from "./fingerprints.ts";

Deno.test("the tables' fingerprints are those of their code", () => {
  deepStrictEqual(
    committed,
    updatedFingerprints(committed),
    "lib/tables has changed. Run `deno task fingerprints`, with --same-rows if no table's rows or columns change.",
  );
});

Deno.test("an edit changes the fingerprints of the tables that it bears on", () => {
  const before = updatedFingerprints(committed);
  function changedBy(edited, line, sameRows = false) {
    const read = (file) =>
      Deno.readTextFileSync(new URL(`../../lib/tables/${file}`, import.meta.url)) +
      (file === edited ? line : "");
    const after = updatedFingerprints(before, sameRows, read);
    return Object.keys(after).filter((name) => after[name].fingerprint !== before[name].fingerprint)
      .sort();
  }
  deepStrictEqual(changedBy("time.ts", "edit();"), ["time"]);
  deepStrictEqual(changedBy("fold.ts", "edit();"), ["events", "songplays", "time", "users"]);
  deepStrictEqual(changedBy("artists.ts", "edit();").includes("songplays"), true);
  deepStrictEqual(changedBy("time.ts", "/** A\n * note. */\n// Another.\n"), []);
  deepStrictEqual(changedBy("time.ts", "edit();", true), []);
});
