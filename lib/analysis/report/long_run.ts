/** What the report adds for more than a year of data: the recent weeks, and a table of the years. */
import { formatNumber, sum } from "../../support/text.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import { activeUsers, changesCard } from "./audience_section.ts";
import { card, date, metricTiles, NOTHING, rows, section, table, type Tile } from "./blocks.ts";
import { isInRange } from "./chart_range.ts";
import { churnCard, errorsCard } from "./events_section.ts";
import { type Html, markup } from "./html.ts";
import { mainFigures, playsOverTime } from "./listening_section.ts";
import { type LongRun, type PeriodData, RECENT_WEEKS } from "./period_data.ts";
import { garbledNote, nameOf, topSongsAndArtists } from "./rankings.ts";

function change(now: number, before: number): string {
  if (!before) return "none before";
  if (now === before) return "as before";
  return `${now > before ? "up" : "down"} from ${formatNumber(before)}`;
}

export function recentSection(data: PeriodData, { recent }: LongRun, hasAudience: boolean): Html {
  const { range } = recent;
  const before = mainFigures(recent.before, hasAudience).map((tile) => tile ? Number(tile[0]) : 0);
  const tiles = mainFigures(recent.totals, hasAudience).map((tile, n): Tile | false =>
    tile && [tile[0], tile[1], change(Number(tile[0]), before[n])]
  );
  const errors = data.events?.errors.filter(({ day }) => isInRange(day, range)) ?? [];
  const changes = data.changes.filter(({ day }) => isInRange(day, range));
  const churn = data.events?.churn.filter(({ week }) =>
    week + 6 >= range.first && week <= range.last
  );
  return section(
    `The last ${RECENT_WEEKS} weeks`,
    markup`From ${date(range.first)} to ${
      date(range.last)
    }, compared with the ${RECENT_WEEKS} weeks before.`,
    metricTiles(...tiles),
    rows(playsOverTime(data.hours, range)),
    topSongsAndArtists(recent, "In these weeks."),
    rows(
      hasAudience ? activeUsers({ ...data, range }) : NOTHING,
      errorsCard(errors, range),
      churnCard(churn ?? [], range),
      changesCard(changes, range),
    ),
  );
}

export function yearByYear({ hours }: PeriodData, { years }: LongRun): Html {
  const played = years.filter(({ topSongs }) => topSongs.length).reverse();
  if (!played.length) return NOTHING;
  const lines = played.map(({ range, topSongs, topArtists }) => [
    String(new Date(range.first * DAY_MS).getUTCFullYear()),
    sum(hours.filter(({ day }) => isInRange(day, range)).map(({ plays }) => plays)),
    nameOf(topArtists[0]),
    nameOf(topSongs[0]),
  ]);
  const names = played.flatMap(({ topSongs, topArtists }) => [...topArtists, ...topSongs]);
  return card(
    "Year by year",
    "The first and the last year may be incomplete.",
    markup`<div class="years">${table(["Year", "Plays", "Top artist", "Top song"], lines)}</div>${
      garbledNote(names)
    }`,
  );
}
