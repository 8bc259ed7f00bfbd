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
  skipped?: boolean | null;
  // The account data.
  endTime?: string;
  msPlayed?: number;
  trackName?: string;
  artistName?: string;
  // The API.
  items?: Item[];
  played_at?: string;
  track?: {
    id: string | null;
    name: string;
    duration_ms: number;
    artists?: { name: string }[];
    album?: { name: string };
  };
}

/** Only some downloads name the account, and a history must not become two users. */
const PLAY = { page: "NextSong", userId: "me" };

/** A download has the time at which a track stopped. The account data has it in UTC with no zone. */
function startOf(end = "", ms = 0): number | string {
  const iso = end.replace(" ", "T");
  return Date.parse(/Z|[+-]\d\d:?\d\d$/.test(iso) ? iso : `${iso}Z`) - ms || end;
}

export function event(item: Item): object | null {
  if (Array.isArray(item.items)) return item.items.map(event);
  if (item.played_at && item.track) {
    const { id, name, duration_ms, artists, album } = item.track;
    return {
      ...PLAY,
      // This is the start on some devices and the end on others, so it is left as it is.
      ts: item.played_at,
      trackId: id,
      song: name,
      artist: artists?.[0]?.name,
      length: duration_ms / 1000,
      location: null,
      userAgent: null,
      album: album?.name,
    };
  }
  const song = item.master_metadata_track_name ?? item.trackName;
  const ms = item.ms_played ?? item.msPlayed;
  if (!song || ms === undefined) return null;
  return {
    ...PLAY,
    ts: startOf(item.ts ?? item.endTime, ms),
    trackId: item.spotify_track_uri?.replace("spotify:track:", "") ?? null,
    song,
    artist: item.master_metadata_album_artist_name ?? item.artistName,
    length: ms / 1000,
    location: item.conn_country ?? null,
    userAgent: item.platform ?? null,
    album: item.master_metadata_album_album_name,
    skipped: item.skipped,
  };
}
