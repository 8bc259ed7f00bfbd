/**
 * The `lastfm` adapter reads one person's scrobbles: pages of the API's `user.getRecentTracks`, the
 * tracks of such pages, and the CSV export whose header has `uts` or `utc_time`.
 */

/** The API has `name` in its extended form, and otherwise `#text`. The export has plain text. */
type Name = string | { name?: string; "#text"?: string; mbid?: string } | null;

interface Scrobble {
  recenttracks?: Scrobble;
  /** In a page, its tracks, or its only one. In the export, the title. */
  track?: Scrobble[] | Scrobble | string;
  name?: string;
  artist?: Name;
  album?: Name;
  date?: { uts?: string };
  uts?: string;
  /** Such as `24 Jan 2023, 09:42`. */
  utc_time?: string;
  image?: unknown;
  "@attr"?: unknown;
}

function textOf(name?: Name): string | null | undefined {
  return name && typeof name === "object" ? name.name ?? name["#text"] : name;
}

function mbidOf(name?: Name): string | undefined {
  return name && typeof name === "object" ? name.mbid : undefined;
}

/** Copies the keys that no column takes, but none that says who listened, or from which address. */
function passedOn(rest: object): object {
  const isPersonal =
    /^user$|(?:^|[\W_])(?:ip(?:v[46]|addr.*)?|user_?(?:name|id)|account.*|e_?mail)(?:$|[\W_])/i;
  const entries = Object.entries(rest)
    .filter(([key]) => !isPersonal.test(key.replace(/(?<=[a-z])(?=[A-Z])/g, "_")))
    .map(([key, value]) => [key, value && typeof value === "object" ? passedOn(value) : value]);
  return Array.isArray(rest) ? entries.map(([, value]) => value) : Object.fromEntries(entries);
}

export function event(record: Scrobble): object | null {
  const { recenttracks, track, uts, date, utc_time: time, ...others } = record;
  if (recenttracks) return event(recenttracks);
  if (track && typeof track === "object") return [track].flat().map(event);
  const seconds = uts || date?.uts;
  // A track that is playing now has no time. It comes again as a scrobble.
  if (!seconds && !time) return null;
  const { name, artist, album, image: _image, "@attr": _page, ...rest } = others;
  return {
    artist_mbid: mbidOf(artist),
    album_mbid: mbidOf(album),
    ...passedOn(rest),
    ts: seconds ? Number(seconds) * 1000 : Date.parse(`${time} UTC`) || time,
    page: "NextSong",
    // Only pages name the account, and a history must not become two users.
    userId: "me",
    song: track ?? name,
    artist: textOf(artist),
    album: textOf(album),
  };
}
