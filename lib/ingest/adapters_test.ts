// The built-in adapters, on records in the shapes that their services write.
import { deepStrictEqual, equal, match, rejects } from "node:assert/strict";
import { join } from "node:path";
import { chooseAdapter } from "../mapping/adapter_code.ts";
import { BUILT_IN_ADAPTERS } from "../mapping/built_in_adapters.ts";
import { DEFAULT_MAPPING } from "../mapping/field_mapping.ts";
import { etl, readEvents, readPlays } from "../mod.ts";
import { ndjson, ROOT, tempFolder, writeFiles } from "../testing/fixtures.ts";
import { read } from "../testing/reading.ts";

const pretty = (value) => JSON.stringify(value, null, 2);
const at = (time) => Date.parse(`2021-03-04T${time}Z`);
const fileOf = (name) => join(ROOT, `lib/mapping/adapters/${name}.ts`);

const EXTENDED = {
  ts: "2021-03-04T10:03:00Z",
  username: "kim",
  ms_played: 90_500,
  master_metadata_track_name: "Blåbær",
  master_metadata_album_artist_name: "Oslo Trio",
  spotify_track_uri: "spotify:track:t1",
};
const PODCAST = { ...EXTENDED, master_metadata_track_name: null, episode_name: "Talk" };
const ACCOUNT = {
  endTime: "2021-03-04 11:01",
  artistName: "B",
  trackName: "Two",
  msPlayed: 60_000,
};
const RECENT = {
  items: [{
    track: {
      album: { name: "L" },
      artists: [{ name: "C" }],
      duration_ms: 2000,
      id: "t3",
      name: "Three",
    },
    played_at: "2021-03-04T12:00:00.250Z",
    context: null,
  }],
  cursors: { after: "1" },
};
const scrobble = (name, time, artist = { mbid: "", "#text": "A" }) => (
  { artist, streamable: "0", mbid: "", name, date: time && { uts: String(at(time) / 1000) } }
);
const page = (track) => ({ track, "@attr": { user: "kim", page: "1" } });
const listen = (track_name, time, additional_info) => ({
  listened_at: time && at(time) / 1000,
  track_metadata: { artist_name: "A", track_name, additional_info },
});
const CALL = {
  type: "track",
  event: "Song Played",
  messageId: "m1",
  userId: "u1",
  timestamp: "2021-03-04T10:00:00.000Z",
  context: { page: { path: "/" }, userAgent: "Firefox" },
  properties: { songTitle: "One", artist: "A", track_id: 7, duration_ms: 1500 },
};

const SERVICES = {
  spotify: {
    files: {
      "a.json": pretty([EXTENDED, PODCAST]),
      "b.json": pretty([ACCOUNT]),
      "c.json": pretty(RECENT),
    },
    unrelated: { "Userdata.json": pretty({ username: "kim", gender: "neutral" }) },
    plays: [
      [at("10:01:29.500"), "me", "Blåbær", "Oslo Trio", 90.5, "t1"],
      [at("11:00:00"), "me", "Two", "B", 60, null],
      [at("12:00:00.250"), "me", "Three", "C", 2, "t3"],
    ],
  },
  lastfm: {
    files: {
      "a.json": pretty({ recenttracks: page([scrobble("Now"), scrobble("One", "10:00:01")]) }),
      "b.json": JSON.stringify([page(scrobble("Two", "11:00:00", { name: "B" }))]),
      "c.csv": `uts,utc_time,artist,track\n${at("12:00:09") / 1000},"04 Mar 2021, 12:00",C,1999\n`,
      "d.csv": 'utc_time,artist,album,track\n"04 Mar 2021, 13:05",D,,Four\n',
    },
    plays: [
      [at("10:00:01"), "me", "One", "A", null],
      [at("11:00:00"), "me", "Two", "B", null],
      [at("12:00:09"), "me", "1999", "C", null],
      [at("13:05:00"), "me", "Four", "D", null],
    ],
  },
  listenbrainz: {
    files: {
      "a.jsonl": ndjson([listen("One", "10:00:00", { duration_ms: 1500, recording_mbid: "r1" })]),
      "b.json": pretty({
        payload: { listens: [{ ...listen("Two", "11:00:00", { duration: 9 }), user_name: "kim" }] },
      }),
      "c.json": pretty({ listen_type: "playing_now", payload: [listen("Now")] }),
    },
    plays: [[at("10:00:00"), "me", "One", "A", 1.5, "r1"], [
      at("11:00:00"),
      "kim",
      "Two",
      "A",
      9,
      null,
    ]],
  },
  segment: {
    options: { playPage: "Song Played" },
    files: {
      "a.json": ndjson([CALL]),
      "b.json": pretty({ batch: [{ ...CALL, event: "Signed Up", messageId: "m2" }] }),
    },
    plays: [[at("10:00:00"), "u1", "One", "A", 1.5, "7"]],
  },
};

async function playsOf(options) {
  const { rows, rejects } = await readPlays(options);
  deepStrictEqual(rejects, []);
  const frame = await rows.collect();
  const wanted = ["ts", "user_id", "played_title", "played_artist", "played_seconds", "track_id"];
  return frame.select(...wanted.filter((name) => frame.columns.includes(name))).sort("ts").rows()
    .map(([ts, ...rest]) => [Number(ts), ...rest]);
}

for (const [name, { files, unrelated, plays, options }] of Object.entries(SERVICES)) {
  Deno.test(`${name} reads each form of its service, and so does a copy of its file`, async () => {
    const logs = writeFiles({ ...files, ...unrelated });
    deepStrictEqual(await playsOf({ logs, adapter: name, ...options }), plays);
    deepStrictEqual(await playsOf({ logs, adapter: fileOf(name), ...options }), plays);
  });

  Deno.test(`without ${name}, the error for each of its forms names it`, async () => {
    for (const [file, content] of Object.entries(files)) {
      const logs = writeFiles({ [file]: content, ...unrelated });
      await rejects(etl({ logs, output: tempFolder() }), new RegExp(`--adapter ${name}\\b`), file);
    }
  });
}

Deno.test("a built-in adapter has the id columns that a copy of its file would have", () => {
  const ids = ({ gives }) => gives.filter((key) => ["trackId", "messageId"].includes(key));
  for (const [name, builtIn] of BUILT_IN_ADAPTERS) {
    deepStrictEqual(ids(builtIn), ids(chooseAdapter(fileOf(name))), name);
  }
});

Deno.test("a time that Spotify's adapter cannot read is a reject that quotes it", async () => {
  const logs = writeFiles({ a: pretty([EXTENDED, { ...EXTENDED, ts: "soon" }]) });
  const [reject] = (await readEvents({ logs, adapter: "spotify" })).rejects;
  equal(reject.line, 10);
  match(reject.detail, /^ts is "soon"/);
});

Deno.test("an adapter passes on the listening fields that it does not use, and nothing personal", async () => {
  const [ip, name] = ["10.9.8.7", "kim"];
  const inputs = {
    spotify: [
      [{
        ...EXTENDED,
        ip_addr: ip,
        ip_addr_decrypted: ip,
        reason_end: "fwdbtn",
        shuffle: true,
        offline_timestamp: 0,
      }, { reason_end: "fwdbtn", shuffle: true, offline_timestamp: 0 }],
      [{
        ...RECENT.items[0],
        context: { type: "collection", uri: `spotify:user:${name}:collection`, href: name },
      }, {
        track: { artists: [{ name: "C" }] },
        context: { type: "collection", uri: "spotify:collection" },
        album: "L",
      }],
    ],
    lastfm: [
      [{
        recenttracks: page([{
          ...scrobble("One", "10:00:00", { "mbid": "a1", "#text": "A" }),
          loved: "1",
        }]),
      }, { artist_mbid: "a1", streamable: "0", mbid: "", loved: "1" }],
    ],
    listenbrainz: [
      [{
        ...listen("One", "10:00:00", {
          clientIp: ip,
          lastfm_username: name,
          media_player: "mpv",
          skip: [{ ip }],
        }),
        user_name: name,
        user_id: 5,
        recording_msid: "m",
      }, {
        recording_msid: "m",
        track_metadata: { additional_info: { media_player: "mpv", skip: [{}] } },
      }],
    ],
    segment: [
      [{
        ...CALL,
        context: {
          ip,
          traits: { username: name },
          device: { type: "ios", name },
          locale: "nb",
          network: { ip },
        },
        properties: { title: "One", shuffle: true, ip, userName: name, $ip: ip, user: { ip } },
      }, {
        context: { locale: "nb", device: { type: "ios" } },
        properties: { title: "One", shuffle: true },
      }],
    ],
  };
  for (const [adapter, cases] of Object.entries(inputs)) {
    const mapping = { ...DEFAULT_MAPPING, adapter: chooseAdapter(adapter) };
    const { extras } = await read(cases.map(([record]) => record), { mapping });
    deepStrictEqual(extras.map((text) => JSON.parse(text)), cases.map(([, kept]) => kept), adapter);
  }
});
