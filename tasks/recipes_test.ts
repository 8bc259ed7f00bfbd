// Runs the commands of docs/recipes.md in order, each after the trouble that it is for.
import { deepStrictEqual, equal, ok } from "node:assert/strict";
import { join } from "node:path";
import { status } from "../lib/operations/status.ts";
import { bash, freshClone } from "../lib/testing/checkout.ts";
import { fingerprint, ROOT, song, writeFiles } from "../lib/testing/fixtures.ts";
import { plays, rowsBelow } from "../lib/testing/lakes.ts";
import "../lib/testing/services.ts";

Deno.test("the recipes work as they are written", async (t) => {
  const clone = await freshClone();
  const [lake, restored, other] = ["lake", "restored", "lake2"].map((name) => join(clone, name));
  const write = (files) => writeFiles(files, clone);
  let first;
  const isAsAtFirst = async () => deepStrictEqual(await fingerprint(lake), first);
  const stories = {
    "Recipes": async (follow) => {
      await follow();
      first = await fingerprint(lake);
    },
    "Logs expire": async (follow) => {
      Deno.removeSync(join(clone, "raw/log_data/2018/11"), { recursive: true });
      await follow();
      await isAsAtFirst();
    },
    "A bad file arrived": async (follow) => {
      write({ "raw/log_data/broken.json.gz": "\x1f\x00" });
      await follow();
      ok((await status(lake)).ok);
    },
    "A bad run must be undone": async (follow) => {
      write({ "raw/log_data/load-test.json": plays([1, 2]) });
      await bash(
        "deno task etl --input raw --lake lake --missing-input keep --exclude 'br*'",
        clone,
      );
      await follow();
      await isAsAtFirst();
    },
    "A user must be erased": async (follow) => {
      const isThere = async () => (await rowsBelow(lake, "")).some((row) => row.user_id === "26");
      ok(await isThere());
      await follow();
      ok(!await isThere());
      write({ "raw/log_data/broken.json.gz": null, "raw/log_data/load-test.json": null });
    },
    "The lake must be restored": async (follow) => {
      await follow();
      deepStrictEqual(await fingerprint(restored), await fingerprint(lake));
    },
    "My keys have other names": async (follow) => {
      const events = plays([1]).map(({ ts, userId, ...rest }) => (
        { ...rest, time: ts, user: { id: userId }, page: "song_played", device: "radio" }
      ));
      write({ "theirs/song_data/1": [song()], "theirs/log_data/1": events });
      await follow();
      const [row] = await rowsBelow(other, "songplays");
      equal([row.user_id, row.song_id, row.device].join(), "26,SO1,radio");
    },
  };
  const sections = Deno.readTextFileSync(join(ROOT, "docs/recipes.md")).split(/^#+ /m).slice(1);
  deepStrictEqual(sections.map((text) => text.split("\n")[0]), Object.keys(stories));
  for (const [n, [name, story]] of Object.entries(stories).entries()) {
    const script = [...sections[n].matchAll(/^```sh\n([^]*?)^```$/gm)].map(([, code]) => code);
    await t.step(name, () => story(() => bash(script.join(""), clone)));
  }
});
