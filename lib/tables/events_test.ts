// Whole builds of `events`, read back by Python's DuckDB.
import { deepStrictEqual, ok } from "node:assert/strict";
import { runEtl } from "../commands/etl.ts";
import { pythonAnswers } from "../testing/answers.ts";
import { assertInStep } from "../testing/delta_tables.ts";
import { build, BUSY, inputOf, NOON, play, song, tempFolder } from "../testing/fixtures.ts";
import { assertSound, manifestOf, plays, range } from "../testing/lakes.ts";
import { assertMatchesOracle } from "../testing/services.ts";

async function rowsOf(events, options, ...statements) {
  const { output } = await build({ input: inputOf([song()], events), ...options });
  await assertSound(output);
  return (await pythonAnswers(output, statements)).map(({ rows }) => rows);
}

Deno.test("an event that is sent twice is one, and every play has its own row", async () => {
  const events = [
    play({ page: "Home", song: "One" }),
    play({ page: "Home", song: "Another" }),
    play({ page: "Help", song: null }),
    play(),
    play(),
    play({ song: "Other" }),
  ];
  const sql = `SELECT event_id - ${NOON}000000, page, played_title
    FROM events LEFT JOIN songplays USING (songplay_id) ORDER BY event_id`;
  deepStrictEqual(await rowsOf(events, {}, sql), [[
    [0, "NextSong", "Jóga"],
    [1, "NextSong", "Other"],
    [2, "Help", null],
    [3, "Home", null],
  ]]);
});

Deno.test("a play that --unmatched drop leaves out is an event with no songplay_id", async () => {
  const events = [...plays([1]), ...plays([2], { song: "Other" }), ...plays([3], { page: "Home" })];
  const sql = "SELECT page, songplay_id::TEXT FROM events ORDER BY event_id";
  deepStrictEqual(await rowsOf(events, { unmatched: "drop" }, sql), [[
    ["NextSong", `${NOON + 1}000000`],
    ["NextSong", null],
    ["Home", null],
  ]]);
});

Deno.test("kept fields are columns of every event, and one whose name is taken gets _kept", async () => {
  const events = [
    ...plays([1], { device: "tv" }),
    ...plays([2], { page: "Login", auth: "Logged Out", device: "car" }),
  ];
  deepStrictEqual(
    await rowsOf(
      events,
      { keepField: ["auth", "device"], delta: true },
      "SELECT auth, auth_kept, device FROM events ORDER BY event_id",
      "SELECT auth, device FROM songplays",
    ),
    [[["Logged In", "Logged In", "tv"], ["Logged Out", "Logged Out", "car"]], [[
      "Logged In",
      "tv",
    ]]],
  );
});

Deno.test("large days give the same events in windows, though some windows have no play", async () => {
  const home = (from, to) => plays(range(from, to), { page: "Home" });
  const events = [...home(0, 45), ...plays(range(30, 60)), ...home(55, 99), ...home(100, 190)];
  const [input, output] = [inputOf([song()], events), tempFolder()];
  const sizes = { ...BUSY.sizes, windowRows: 20, playsPerFile: 10 };
  await runEtl({ input, output, delta: true }, { sizes });
  ok((await manifestOf(output)).groups["events/2018-11-12"].length > 2);
  await assertMatchesOracle(output, { input });
  await assertSound(output);
  await assertInStep(output);
});
