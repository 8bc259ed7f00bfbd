// --repair-text on the command line.
import { deepStrictEqual, equal } from "node:assert/strict";
import { writeFiles } from "../lib/testing/fixtures.ts";
import { lakeOf, plays, rowsBelow } from "../lib/testing/lakes.ts";
import { sparkify } from "../lib/testing/services.ts";

Deno.test("a flag, a variable or the config file switches the repair, and silence does not", async () => {
  const { input, output } = await lakeOf({ a: plays([1], { artist: "BjÃ¶rk" }) });
  const etl = ["etl", "--input", input, "--output", output];
  const artists = [];
  for (
    const [flags, env, config] of [
      [["--repair-text"], {}],
      [[], { SPARKIFY_REPAIR_TEXT: "" }],
      [["--no-repair-text"], { SPARKIFY_REPAIR_TEXT: "true" }],
      [[], {}, "repair_text = true"],
      [[], { SPARKIFY_REPAIR_TEXT: "false" }],
    ]
  ) {
    const cwd = writeFiles({ "dl.cfg": config ?? "" });
    equal((await sparkify([...etl, ...flags], { env, cwd })).code, 0);
    artists.push((await rowsBelow(output, "songplays"))[0].played_artist);
  }
  deepStrictEqual(artists, ["Björk", "Björk", "BjÃ¶rk", "Björk", "BjÃ¶rk"]);
  equal((await sparkify([...etl, "--repair-text", "--no-repair-text"])).code, 2);
});
