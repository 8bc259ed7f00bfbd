// A notebook shows a transform one step at a time, so each step must work on its own.
import { deepStrictEqual, equal } from "node:assert/strict";
import pl from "nodejs-polars";
import { readCatalog, readEvents, readPlays } from "../ingest/explore.ts";
import { inputOf, NOON, play, song } from "../testing/fixtures.ts";
import {
  artistDetails,
  commonestCoordinates,
  commonestLocations,
  commonestNames,
} from "./artists.ts";
import {
  firstOfEachEvent,
  withEventIds,
  withOtherPage,
  withoutSongsOfOtherEvents,
} from "./distinct_events.ts";
import { unlinkUnmatched, withEventTimes } from "./events.ts";
import { withKeptFields } from "./kept_fields.ts";
import { exactLookup, looseLookup, matchCandidates, matchExactly, matchLoosely } from "./match.ts";
import { dropRepeatedEvents, withIdAndStartTime } from "./plays.ts";
import { sameDeclaration } from "./schema.ts";
import { dropUnmatched, songplaysTable, withYearAndMonth } from "./songplays.ts";
import { fillUnknownYears, latestRecordOfEachSong } from "./songs.ts";
import { distinctStartTimes, withCalendarParts } from "./time.ts";
import { lastPlayOfEachUser } from "./users.ts";

const catalogOf = async (...records) =>
  (await readCatalog({ input: inputOf(records.map(song), []) })).rows;
const eventsOf = async (...events) =>
  (await readPlays({ input: inputOf([], events.map(play)) })).rows;
const rows = (frame, ...columns) => frame.select(...columns).collectSync().rows();

Deno.test("the steps from events to users and times can be run one by one", async () => {
  const events = await eventsOf({}, {}, { userId: "27" }, { ts: NOON + 3_600_000, level: "paid" });
  const distinct = dropRepeatedEvents(events);
  deepStrictEqual(rows(distinct, "user_id"), [["26"], ["27"], ["26"]]);
  const plays = withIdAndStartTime(distinct);
  deepStrictEqual(rows(lastPlayOfEachUser(plays), "user_id", "level"), [["27", "free"], [
    "26",
    "paid",
  ]]);
  deepStrictEqual(rows(withCalendarParts(distinctStartTimes(plays)), "hour"), [[12], [13]]);
});

Deno.test("the steps from the catalog to songs and artists can be run one by one", async () => {
  const artist = {
    artist_name: "A",
    artist_location: "Oslo",
    artist_latitude: 1,
    artist_longitude: 2,
  };
  const dated = fillUnknownYears(await catalogOf({ year: null }, { year: 2005, ...artist }));
  deepStrictEqual(rows(dated.sort("year"), "year"), [[0], [2005]]);
  const details = artistDetails(latestRecordOfEachSong(dated));
  deepStrictEqual(commonestNames(details).collectSync().rows(), [["AR1", "A"]]);
  deepStrictEqual(commonestLocations(details).collectSync().rows(), [["AR1", "Oslo"]]);
  deepStrictEqual(commonestCoordinates(details).collectSync().rows(), [["AR1", 1, 2]]);
});

Deno.test("the steps from plays to songplays can be run one by one", async () => {
  const candidates = matchCandidates(await catalogOf({}));
  const events = await eventsOf({}, { ts: NOON + 1, length: 1 }, { ts: NOON + 2, song: "Other" });
  const exact = matchExactly(
    withIdAndStartTime(dropRepeatedEvents(events)),
    exactLookup(candidates),
  );
  deepStrictEqual(rows(exact, "song_id"), [["SO1"], [null], [null]]);
  const loose = matchLoosely(exact, looseLookup(candidates));
  deepStrictEqual(rows(loose, "song_id"), [["SO1"], ["SO1"], [null]]);
  const withDevice = dropUnmatched(exact).withColumn(pl.lit("tv").alias("device:string"));
  const extended = withKeptFields(withDevice, [{ column: "device", type: "string" }]);
  deepStrictEqual(rows(withYearAndMonth(extended), "device", "year", "month"), [["tv", 2018, 11]]);
});

Deno.test("the steps from raw events to the events table can be run one by one", async () => {
  const logged = [{}, {}, { ts: NOON + 1, page: "Home" }, { ts: NOON + 2, song: "Other" }];
  const { rows: raw } = await readEvents({ input: inputOf([], logged.map(play)) });
  const distinct = firstOfEachEvent(withoutSongsOfOtherEvents(withOtherPage(raw, ["nextsong"])));
  deepStrictEqual(rows(distinct, "other_page"), [[null], ["Home"], [null]]);
  const matched = matchExactly(
    withEventIds(distinct),
    exactLookup(matchCandidates(await catalogOf({}))),
  );
  const linked = (frame) => rows(frame, "songplay_id").map(([id]) => id !== null);
  deepStrictEqual(linked(matched), [true, false, true]);
  deepStrictEqual(linked(unlinkUnmatched(matched)), [true, false, false]);
  deepStrictEqual(rows(withEventTimes(matched), "event_time")[0], [new Date(NOON)]);
});

Deno.test("a table's declaration changes with its types and rows, but not with a description", () => {
  const keeping = (path, type) => songplaysTable({ keptFields: [{ column: "a_b", path, type }] });
  equal(sameDeclaration(keeping("a.b", "string"), keeping("aB", "string")), true);
  equal(sameDeclaration(keeping("a.b", "string"), keeping("a.b", "int64")), false);
  equal(sameDeclaration(songplaysTable({}), songplaysTable({ unmatched: "drop" })), false);
});
