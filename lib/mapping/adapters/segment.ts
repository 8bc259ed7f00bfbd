/**
 * The `segment` adapter reads calls of the Segment spec, alone or in batches. The spec has no event
 * for a played song, so an event's name becomes its page, and `--play-page` says which are plays.
 */

type Values = Record<string, unknown>;

interface Call {
  batch?: Call[];
  type?: string;
  event?: string;
  messageId?: string;
  userId?: string | null;
  anonymousId?: string | null;
  timestamp?: string;
  originalTimestamp?: string;
  receivedAt?: string;
  properties?: Values | null;
  traits?: Values | null;
  channel?: string;
  context?: Values & { userAgent?: string; traits?: Values; location?: { city?: string } } | null;
}

/** The first of these properties that is text or a number, in snake_case or camelCase. */
function first(values: Values, ...keys: string[]): unknown {
  const camelCase = (key: string): string => key.replace(/_(.)/g, (_, c) => c.toUpperCase());
  return keys.map((key) => values[key] ?? values[camelCase(key)])
    .find((value) => typeof value === "string" || typeof value === "number") ?? null;
}

/** Those of these keys that an object has. */
function pick(values: unknown, ...keys: string[]): Values | undefined {
  const entries = Object.entries(values ?? {}).filter(([key]) => keys.includes(key));
  return entries.length ? Object.fromEntries(entries) : undefined;
}

/** What a call says of the app and the device. The rest of its context says who made it. */
function settingOf(context: Call["context"]): Values | undefined {
  const device = pick(context?.device, "type", "manufacturer", "model");
  const network = pick(context?.network, "bluetooth", "carrier", "cellular", "wifi");
  const setting = pick(context, "app", "os", "library", "locale", "timezone", "screen");
  return device || network ? { ...setting, device, network } : setting;
}

export function event(call: Call): object | null {
  if (Array.isArray(call.batch)) return call.batch.map(event);
  const page = call.event ?? call.type;
  if (!page) return null;
  const properties = call.properties ?? {};
  const traits = call.traits ?? call.context?.traits ?? {};
  const ms = first(properties, "duration_ms");
  return {
    ts: call.timestamp ?? call.originalTimestamp ?? call.receivedAt,
    page,
    messageId: call.messageId ?? null,
    // A visitor who has not signed in is no user. `--field userId=anonymousId` can make them one.
    userId: call.userId ?? null,
    sessionId: first(properties, "session_id"),
    trackId: first(properties, "track_id", "song_id", "asset_id"),
    song: first(properties, "song", "song_title", "song_name", "track_name", "title", "track"),
    artist: first(properties, "artist", "artist_name"),
    length: ms === null ? first(properties, "duration", "length", "total_length") : +ms! / 1000,
    level: first(traits, "plan"),
    firstName: first(traits, "first_name"),
    lastName: first(traits, "last_name"),
    gender: first(traits, "gender"),
    location: call.context?.location?.city ?? null,
    userAgent: call.context?.userAgent ?? null,
    anonymousId: call.anonymousId,
    channel: call.channel,
    context: settingOf(call.context),
    properties: call.properties ?? undefined,
  };
}
