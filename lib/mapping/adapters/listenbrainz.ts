/**
 * The `listenbrainz` adapter reads listens: those of a person's export or of a public dump, the
 * API's replies, and submissions.
 */

interface Listen {
  /** A submission has a list here, and a reply has an object. */
  payload?: Listen[] | { listens?: Listen[] };
  listened_at?: number | string;
  /** What the dumps call `listened_at`. */
  timestamp?: number;
  user_name?: string;
  track_metadata?: {
    track_name?: string;
    artist_name?: string;
    release_name?: string;
    mbid_mapping?: { recording_mbid?: string } | null;
    additional_info?: { duration_ms?: number; duration?: number; recording_mbid?: string } | null;
  };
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

export function event(listen: Listen): object | null {
  const { payload, track_metadata: track, listened_at, timestamp, ...rest } = listen;
  if (payload) return (Array.isArray(payload) ? payload : payload.listens ?? []).map(event);
  const ts = listened_at ?? timestamp;
  // A track that is playing now has no time, and an export's feedback has no track.
  if (!track || ts === undefined) return null;
  const info = track.additional_info ?? {};
  const { track_name, artist_name, release_name, ...details } = track;
  return {
    ...passedOn(rest),
    track_metadata: passedOn(details),
    ts: typeof ts === "number" ? ts * 1000 : ts,
    page: "NextSong",
    userId: listen.user_name ?? "me",
    trackId: info.recording_mbid ?? track.mbid_mapping?.recording_mbid ?? null,
    song: track_name,
    artist: artist_name,
    length: info.duration_ms ? info.duration_ms / 1000 : info.duration ?? null,
    album: release_name,
  };
}
