/** The input of a service whose logs and catalog change at random, in all the ordinary ways. */
import { pick, randomInt } from "../commands/generate/random.ts";
import { DAY, NOON, play, song, writeFiles } from "./fixtures.ts";
import { gzipped, THUMBS_UP } from "./histories.ts";

const LIVE = "app.log";
/** The only log whose songs are corrected. It is never copied, as a copy would be another play. */
const UPLOAD = "upload.json";
/** How the names begin of a log that is corrected and renamed at once. It too is never copied. */
const MENDED = "mended";
const CATALOG = "songs.json";
const SONGS = 5;

const mayBeCopied = (name) => name !== UPLOAD && !name.startsWith(MENDED);

/**
 * Writes a first log and catalog into a folder. `change` makes one random change and describes it,
 * `mapping` has the options that the input needs, and `written` collects the names of changed logs.
 */
export function randomService(random, folder) {
  const logs = new Map();
  const written = new Set();
  const mapping = { field: [], keepField: [] };
  let everything = [];
  let catalog = [];
  let made = 0;
  let nestsUser = false;
  let touched = [];

  const title = (n) => `t${n}${pick(random, ["", "", " (live)"])}`;
  function event() {
    // Times are whole seconds, which events of one session share, and the days span a month's end.
    const ts = NOON + (17 + randomInt(random, 4)) * DAY + randomInt(random, 3) * 1000;
    const user = `u${randomInt(random, 6)}`;
    return play({
      ts,
      ...nestsUser ? { userId: undefined, user: { id: user } } : { userId: user },
      itemInSession: made++,
      song: title(randomInt(random, SONGS)),
      level: pick(random, ["free", "paid"]),
      bitrate: pick(random, [128, 320, "auto"]),
      ...random() < 0.3 && THUMBS_UP,
    });
  }
  const some = () => Array.from({ length: 1 + randomInt(random, 7) }, event);

  function put(name, events) {
    if (events) logs.set(name, events);
    else logs.delete(name);
    if (mayBeCopied(name)) everything = distinct([...everything, ...events ?? []]);
    written.add(name);
    touched.push(`${name}: ${events?.map((one) => one.itemInSession) ?? "deleted"}`);
    const content = events && name.endsWith(".gz") ? gzipped(events) : events;
    writeFiles({ [`log_data/${name}`]: content }, folder);
  }
  function putCatalog(songs) {
    catalog = songs;
    touched.push(songs.map(({ title }) => title).join());
    writeFiles({ [`song_data/${CATALOG}`]: songs }, folder);
  }
  const newName = (ending = "") => `${LIVE}.${made++}${ending}`;
  const any = () => pick(random, [...logs.keys()].filter(mayBeCopied));
  const edit = (change, name = any()) => put(name, change(logs.get(name)));
  const distinct = (events) => [...new Map(events.map((e) => [e.itemInSession, e])).values()];
  function take() {
    const name = any();
    const events = logs.get(name);
    put(name, name === LIVE ? [] : null);
    return events;
  }
  const corrected = (one) => ({ ...one, level: "paid" });
  const retitled = (one) => one.song && random() < 0.5 ? { ...one, song: title(0) } : one;
  const newSong = (n) => song({ song_id: `s${n}`, title: title(n) });

  const changes = {
    append: () => edit((events) => [...events, ...some()], LIVE),
    roll: () => edit((events) => [...events.slice(1 + randomInt(random, 3)), ...some()], LIVE),
    rotate() {
      put(newName(), [...logs.get(LIVE), ...random() < 0.5 ? some() : []]);
      put(LIVE, some());
    },
    overwrite: () => put(LIVE, some()),
    compress: () => put(newName(".gz"), take()),
    merge: () => put(newName(), distinct([...take(), ...take()])),
    replay() {
      const from = randomInt(random, everything.length);
      put(newName(), [...everything.slice(from, from + 4), ...random() < 0.5 ? some() : []]);
    },
    cut: () => edit((events) => events.slice(0, randomInt(random, events.length))),
    correct: () =>
      edit((events) =>
        events.filter(() => random() < 0.85).map((one) => random() < 0.3 ? corrected(one) : one)
      ),
    "upload again with other songs"() {
      edit((events) => events.filter(() => random() < 0.85).map(retitled), UPLOAD);
    },
    "correct and rename"() {
      const name = [...logs.keys()].find((name) => name.startsWith(MENDED));
      const events = logs.get(name);
      put(name, null);
      put(`${MENDED}.${made++}.gz`, events.map(retitled).map(corrected));
    },
    "export again without a column": () =>
      edit((events) => events.map(({ location: _, ...rest }) => rest)),
    expire: take,
    "add or retitle a song"() {
      const added = newSong(randomInt(random, SONGS));
      putCatalog([...catalog.filter(({ song_id }) => song_id !== added.song_id), added]);
    },
    "shrink the catalog"() {
      const kept = pick(random, catalog);
      putCatalog(catalog.filter((one) => one === kept || random() < 0.5));
    },
    "nest the user"() {
      nestsUser = true;
      mapping.field = ["userId=user.id", "userId=userId"];
    },
    "keep a field or stop keeping it"() {
      mapping.keepField = mapping.keepField.length ? [] : ["bitrate:int64"];
    },
  };
  put(LIVE, some());
  put(UPLOAD, some());
  put(MENDED, some());
  putCatalog([0, 1, 2].map(newSong));

  return {
    mapping,
    written,
    has: (name) => name === CATALOG || logs.has(name),
    change() {
      const name = pick(random, Object.keys(changes));
      touched = [];
      changes[name]();
      return [name, ...touched].join("; ");
    },
    /** What each file now gives: its events, or its songs and their titles. */
    deliveries() {
      const events = [...logs].flatMap(([file, events]) =>
        events.map((one) => {
          const user = one.userId ?? one.user.id;
          const value = `${one.ts} ${user} ${one.level} ${one.page} ${one.song}`;
          return { file, item: `event ${one.itemInSession}`, value, user };
        })
      );
      const songs = catalog.flatMap(({ song_id, title }) => [
        { file: CATALOG, item: `song ${song_id}`, value: title },
        { file: CATALOG, item: `title ${title}`, value: song_id },
      ]);
      return [...events, ...songs].map((one) => ({ ...one, sure: true }));
    },
  };
}
