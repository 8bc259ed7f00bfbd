/**
 * The `spotify` adapter reads one person's listening: both forms of the download (the extended
 * streaming history and the account data), and replies of the API's recently-played endpoint.
 */

interface Item {
  // The extended streaming history. Podcasts and audiobooks have no track name.
  ts?: string;
  ms_played?: number;
  master_metadata_track_name?: string | null;
  master_metadata_album_artist_name?: string | null;
  master_metadata_album_album_name?: string | null;
  spotify_track_uri?: string | null;
  conn_country?: string;
  platform?: string;
  // The account data.
  endTime?: string;
  msPlayed?: number;
  trackName?: string;
  artistName?: string;
  // The API.
  items?: Item[];
  played_at?: string;
  context?: { type?: string; uri?: string } | null;
  track?: {
    id: string | null;
    name: string;
    duration_ms: number;
    artists?: { name: string }[];
    album?: { name: string };
    available_markets?: string[];
  };
}

/** Only some downloads name the account, and a history must not become two users. */
const PLAY = { page: "NextSong", userId: "me" };

/** Copies the keys that no column takes, but none that says who listened, or from which address. */
function passedOn(rest: object): object {
  const isPersonal =
    /^user$|(?:^|[\W_])(?:ip(?:v[46]|addr.*)?|user_?(?:name|id)|account.*|e_?mail)(?:$|[\W_])/i;
  const entries = Object.entries(rest)
    .filter(([key]) => !isPersonal.test(key.replace(/(?<=[a-z])(?=[A-Z])/g, "_")))
    .map(([key, value]) => [key, value && typeof value === "object" ? passedOn(value) : value]);
  return Array.isArray(rest) ? entries.map(([, value]) => value) : Object.fromEntries(entries);
}

/** A download has the time at which a track stopped. The account data has it in UTC with no zone. */
function startOf(end = "", ms = 0): number | string {
  const iso = end.replace(" ", "T");
  return Date.parse(/Z|[+-]\d\d:?\d\d$/.test(iso) ? iso : `${iso}Z`) - ms || end;
}

export function event(item: Item): object | null {
  if (Array.isArray(item.items)) return item.items.map(event);
  if (item.played_at && item.track) {
    const { played_at, track, context, ...rest } = item;
    // The list of countries is longer than all else, and says nothing about the play.
    const { id, name, duration_ms, album, available_markets: _, ...details } = track;
    return {
      ...passedOn(rest),
      track: details,
      // The address of a person's own collection has their account's name in it.
      context: context && { type: context.type, uri: context.uri?.replace(/user:[^:]*:?/, "") },
      ...PLAY,
      // This is the start on some devices and the end on others, so it is left as it is.
      ts: played_at,
      trackId: id,
      song: name,
      artist: track.artists?.[0]?.name,
      length: duration_ms / 1000,
      location: null,
      userAgent: null,
      album: album?.name,
    };
  }
  const { ts, ms_played, endTime, msPlayed, trackName, artistName, ...others } = item;
  const {
    master_metadata_track_name: song,
    master_metadata_album_artist_name: artist,
    master_metadata_album_album_name: album,
    spotify_track_uri: uri,
    conn_country: location = null,
    platform: userAgent = null,
    ...rest
  } = others;
  const ms = ms_played ?? msPlayed;
  if (!(song ?? trackName) || ms === undefined) return null;
  return {
    ...passedOn(rest),
    ...PLAY,
    ts: startOf(ts ?? endTime, ms),
    trackId: uri?.replace("spotify:track:", "") ?? null,
    song: song ?? trackName,
    artist: artist ?? artistName,
    length: ms / 1000,
    location,
    userAgent,
    album,
  };
}
