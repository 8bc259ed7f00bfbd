// Runs what the manual says about adapters, from its own text, in a folder outside the project.
import { deepStrictEqual, match } from "node:assert/strict";
import { join } from "node:path";
import { bash, codeBlocks } from "../../lib/testing/checkout.ts";
import { NOON, ROOT, writeFiles } from "../../lib/testing/fixtures.ts";
import { rowsBelow } from "../../lib/testing/lakes.ts";
import { zip } from "../../lib/testing/packing.ts";

function runBlock(page, word, folder) {
  const block = codeBlocks(page, "sh").find((code) => code.includes(word));
  const commands = block.replaceAll("deno task", `deno task --config '${ROOT}/deno.json'`);
  // The task that runs the tests has set INIT_CWD, which relative paths would follow.
  return bash(`unset INIT_CWD\n${commands}`, folder);
}

Deno.test("the README makes a lake and a report of a Spotify download", async () => {
  const stream = (ts, title) => ({
    ts,
    ms_played: 120_000,
    master_metadata_track_name: title,
    master_metadata_album_artist_name: title && "Oslo Trio",
  });
  const streams = [stream("2022-05-01T00:01:00Z", "Late"), stream("2022-05-01T08:00:00Z", null)];
  const folder = writeFiles({
    "my_spotify_data.zip": await zip({
      "History/ReadMeFirst.pdf": "%PDF-1.4\n",
      "History/Streaming_History_Audio_2022.json": JSON.stringify(streams, null, 2),
    }),
  });
  await runBlock("README.md", "--adapter spotify", folder);
  const plays = await rowsBelow(join(folder, "music"), "songplays/");
  deepStrictEqual(
    plays.map((play) => [new Date(play.start_time).toISOString(), play.played_title]),
    [["2022-04-30T23:59:00.000Z", "Late"]],
  );
  match(Deno.readTextFileSync(join(folder, "music.html")), /Oslo Trio/);
});

Deno.test("the manual's adapter reads a list of keys and values in any order", async () => {
  const params = Object.entries({ song: "Tune", artist: "Band" })
    .map(([key, string_value]) => ({ key, value: { string_value } }));
  const events = [["song_played", params], ["song_played", params.toReversed()], ["scroll", []]]
    .map(([event_name, event_params], n) => (
      { event_timestamp: `${NOON + n}000`, event_name, user_pseudo_id: "1.20", event_params }
    ));
  const [code] = codeBlocks("docs/adapters.md", "ts");
  const folder = writeFiles({ "ga4.ts": code, "ga4_export/a.json": events });
  await runBlock("docs/adapters.md", "ga4.ts", folder);
  const plays = await rowsBelow(join(folder, "lake"), "songplays/");
  deepStrictEqual(
    plays.map((play) => [play.user_id, play.played_title, play.played_artist]),
    [["1.20", "Tune", "Band"], ["1.20", "Tune", "Band"]],
  );
});
