/**
 * Adds what a real service logs besides plays, with the page names, methods and statuses of the
 * eventsim simulator. No play changes, not even in its `itemInSession`. So the new events take the
 * places of a session's plain pages, follow its end, or form a session of their own.
 */
import { pick, pickWeighted, type Random, randomInt, seeded } from "./random.ts";
import {
  DAY,
  type DayPart,
  type Listener,
  type LogEvent,
  pageView,
  type Session,
} from "./sessions.ts";
import { type Change, levelAt, type Subscriptions } from "./subscriptions.ts";

const REDIRECT = { method: "PUT", status: 307 };

/** How the record of a page differs from that of a plain page view. */
const PAGE_FIELDS: Record<string, Partial<LogEvent>> = {
  "Thumbs Up": REDIRECT,
  "Thumbs Down": REDIRECT,
  "Add to Playlist": { method: "PUT" },
  "Add Friend": REDIRECT,
  "Save Settings": REDIRECT,
  "Submit Upgrade": REDIRECT,
  "Submit Downgrade": REDIRECT,
  "Cancel": REDIRECT,
  "Cancellation Confirmation": { auth: "Cancelled" },
  "Logout": REDIRECT,
};

const ERROR_STATUSES = [404, 404, 404, 500, 503];

const LOGGED_OUT: Partial<LogEvent> = {
  auth: "Logged Out",
  firstName: null,
  gender: null,
  lastName: null,
  location: null,
  registration: null,
  userAgent: null,
  userId: "",
};

/** The session in which a change is made: its pages, and their seconds from the change. */
const CHANGE_SESSIONS: Record<Change["kind"], Record<string, number>> = {
  upgrade: { "Upgrade": -40, "Submit Upgrade": 0, "Home": 1 },
  downgrade: { "Settings": -45, "Downgrade": -25, "Submit Downgrade": 0, "Home": 1 },
  cancel: { "Settings": -50, "Cancel": -1, "Cancellation Confirmation": 0 },
};

/** Within a day's block of session ids, those from here on are not used by listening sessions. */
const FIRST_CHANGE_SESSION = 500_000;

/** How likely each page is to come next. */
function pageWeights(level: LogEvent["level"], previous?: LogEvent): Record<string, number> {
  const anywhere = {
    "Home": 8,
    "Settings": 3,
    "Help": 2,
    "About": 1,
    "Add Friend": 2,
    "Error": 3,
    ...level === "free" ? { "Upgrade": 8 } : { "Downgrade": 4 },
  };
  if (!previous) return { ...anywhere, "Home": 60 };
  if (previous.page === "Settings") return { ...anywhere, "Save Settings": 15 };
  if (previous.length === null) return anywhere;
  // A song's duration stands in for its appeal, so that listeners tend to dislike the same songs.
  const isDisliked = Math.floor(previous.length) % 4 === 0;
  return {
    ...anywhere,
    "Thumbs Up": isDisliked ? 15 : 60,
    "Thumbs Down": isDisliked ? 50 : 5,
    "Add to Playlist": isDisliked ? 2 : 14,
    "Roll Advert": level === "free" ? 50 : 0,
  };
}

type Position = Pick<LogEvent, "itemInSession" | "sessionId" | "ts">;

function eventOf(who: Listener, changes: Change[], position: Position, page: string): LogEvent {
  const level = levelAt(changes, position.ts);
  return { ...pageView(who, { ...position, level, page }), ...PAGE_FIELDS[page] };
}

/** Chooses the other pages of a listening session anew, and adds a few at its end. */
function fillSession(random: Random, { who, events }: Session, changes: Change[]): LogEvent[] {
  const filled: LogEvent[] = [];
  const likelyEvent = (position: Position): LogEvent => {
    const weights = pageWeights(levelAt(changes, position.ts), filled.at(-1));
    const page = Object.keys(weights)[pickWeighted(random, Object.values(weights))];
    const event = eventOf(who, changes, position, page);
    return page === "Error" ? { ...event, status: pick(random, ERROR_STATUSES) } : event;
  };
  const nextPosition = (): Position => {
    const { itemInSession, sessionId, ts } = filled.at(-1)!;
    return {
      itemInSession: itemInSession + 1,
      sessionId,
      ts: ts + 2000 + randomInt(random, 60_000),
    };
  };
  for (const [n, event] of events.entries()) {
    if (event === events[n - 1]) filled.push(filled[n - 1]);
    else filled.push(event.page === "NextSong" ? event : likelyEvent(event));
  }
  for (let more = pickWeighted(random, [1, 5, 3, 1]); more > 0; more--) {
    filled.push(likelyEvent(nextPosition()));
  }
  if (random() < 0.1) {
    filled.push(eventOf(who, changes, nextPosition(), "Logout"));
    filled.push({ ...eventOf(who, changes, nextPosition(), "Home"), ...LOGGED_OUT });
  }
  return filled;
}

/** The sessions of the changes that are made on a day, or so near it that they may reach into it. */
function* changeSessions(subscriptions: Subscriptions, midnight: number): Generator<LogEvent> {
  for (const [who, changes] of subscriptions) {
    for (const [n, { kind, ts }] of changes.entries()) {
      if (Math.abs(ts - (midnight + DAY / 2)) > DAY) continue;
      const number = (Number(who.userId) * 4 + n) % FIRST_CHANGE_SESSION;
      const sessionId = Math.floor(ts / DAY) % 1000 * 1_000_000 + FIRST_CHANGE_SESSION + number;
      yield* Object.entries(CHANGE_SESSIONS[kind]).map(([page, seconds], itemInSession) =>
        eventOf(who, changes, { itemInSession, sessionId, ts: ts + seconds * 1000 }, page)
      );
    }
  }
}

/** The events of one log file, with every kind of page. A day's first file has its changes. */
export function withAllPages(
  { seed, midnight, part }: DayPart,
  sessions: Session[],
  subscriptions: Subscriptions,
): LogEvent[] {
  // The streams that make the sessions have positive numbers.
  const random = seeded(seed, -(midnight / DAY + part * 100_000));
  const events = [
    ...sessions.flatMap((session) => fillSession(random, session, subscriptions.get(session.who)!)),
    ...part === 0 ? changeSessions(subscriptions, midnight) : [],
  ];
  return events.filter(({ ts }) => ts >= midnight && ts < midnight + DAY);
}
