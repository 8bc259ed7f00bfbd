/** Lists the adapters that come with sparkify, and tells from a record's keys which one it needs. */
import { event as lastfm } from "./adapters/lastfm.ts";
import { event as listenbrainz } from "./adapters/listenbrainz.ts";
import { event as segment } from "./adapters/segment.ts";
import { event as spotify } from "./adapters/spotify.ts";

interface BuiltInAdapter {
  event(record: object): unknown;
  /** The keys of its events that the lake must expect. See `AdapterId`. */
  gives: string[];
  /** A record that has all the keys of one of these lists comes from this service. */
  signs: string[];
  /** Personal keys that it offers to `--keep-field`, and that are otherwise never stored. */
  drops?: string[];
}

const PLAY = ["ts", "page", "userId", "song", "artist"];

export const BUILT_IN_ADAPTERS: Map<string, BuiltInAdapter> = new Map(Object.entries({
  spotify: {
    event: spotify,
    gives: [...PLAY, "trackId"],
    signs: ["ts ms_played", "endTime msPlayed", "items cursors", "played_at track context"],
  },
  lastfm: {
    event: lastfm,
    gives: PLAY,
    signs: ["recenttracks", "track @attr", "uts track", "utc_time track", "streamable mbid date"],
  },
  listenbrainz: {
    event: listenbrainz,
    gives: [...PLAY, "trackId"],
    signs: ["track_metadata", "listen_type payload", "payload.listens"],
  },
  segment: {
    event: segment,
    gives: [...PLAY, "trackId", "messageId"],
    signs: ["messageId type", "anonymousId type", "batch.type"],
    drops: ("ip $ip ip_address ip_addr client_ip remote_ip remote_addr user_ip " +
      "user username account account_name email $email user_email")
      .split(" ").map((key) => `properties.${key}`),
  },
}));

/** Returns the name of the built-in adapter that reads a record, given a test for its paths. */
export function adapterThatFits(hasPath: (path: string) => boolean): string | undefined {
  for (const [name, { signs }] of BUILT_IN_ADAPTERS) {
    if (signs.some((paths) => paths.split(" ").every(hasPath))) return name;
  }
}

/** The line that an error about unreadable records ends with, if they fit a built-in adapter. */
export function adapterAdvice({ adapter }: { adapter?: object }, fitting?: string): string {
  if (adapter || !fitting) return "";
  return `\nThis input looks like what the adapter ${fitting} reads, so first try --adapter ${fitting}.`;
}
