/** The part of the section on data quality that charts each day's figures, and lists the alerts. */
import { Calendar, type Day } from "../../alerts/day_series.ts";
import { dayOf } from "../../lake/layout.ts";
import type { AlertKind } from "../../lake/run_reports.ts";
import { count } from "../../support/text.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import { aside, type Card, card, legendKey, NOTHING, rows } from "./blocks.ts";
import { chartRange, isInRange } from "./chart_range.ts";
import { dailyLine, RED } from "./charts.ts";
import { type Html, markup } from "./html.ts";
import type { ReportData } from "./report_data.ts";

/** With more days than these, one bad day would be too narrow to see on a phone. */
const DAYS_CHARTED = 120;
const ALERTS_SHOWN = 20;

interface Figure {
  title: string;
  /** The kinds of alert that are marked on its chart. */
  kinds: AlertKind[];
  isShare: boolean;
  of(day: Day): number | undefined;
}

const share = (part = NaN, whole = 0): number | undefined => whole ? part / whole : undefined;

const FIGURES: Figure[] = [
  {
    title: "Events by day",
    kinds: ["volume", "values"],
    isShare: false,
    of: ({ events }) => events,
  },
  {
    title: "Distinct users by day",
    kinds: ["users"],
    isShare: false,
    of: ({ events, profile }) => events && profile?.users,
  },
  {
    title: "Events that are plays",
    kinds: ["plays"],
    isShare: true,
    of: ({ plays, events }) => share(plays, events),
  },
  {
    title: "Plays that match a song",
    kinds: ["matches"],
    isShare: true,
    of: ({ matched, plays }) => share(matched, plays),
  },
  {
    title: "Events with a user id",
    kinds: ["nulls"],
    isShare: true,
    of: ({ filled }) => share(filled.get("user_id")?.part, filled.get("user_id")?.whole),
  },
];

const numberOf = (day: string): number => Date.parse(day) / DAY_MS;

export function alertList({ alerts }: ReportData): Html {
  if (!alerts.length) return NOTHING;
  const items = alerts.toReversed().map(({ kind, message }) =>
    markup`<li><b>${kind}:</b> ${message}</li>`
  );
  const [latest, earlier] = [items.slice(0, ALERTS_SHOWN), items.slice(ALERTS_SHOWN)];
  const list = markup`<ul>${latest}</ul>`;
  const more = earlier.length
    ? markup`<details><summary>${
      count(earlier.length, "earlier alert")
    }</summary><ul>${earlier}</ul></details>`
    : "";
  return markup`<div class="warning">${
    rows(
      card(
        count(alerts.length, "alert"),
        "These days are unlike the weeks before them. The newest come first.",
        markup`${list}${more}`,
      ),
    )
  }</div>`;
}

export function dailyFigures({ manifest, alerts }: ReportData): Html {
  const sizes = Object.entries(manifest.days).map(([day, { events, plays }]) =>
    [numberOf(day), events ?? plays] as const
  );
  if (sizes.length < 2) return NOTHING;
  const calendar = new Calendar(manifest);
  const whole = chartRange(new Map(sizes));
  // A day that is still arriving would look like a collapse.
  const over = calendar.lastWholeDay();
  const last = over && isInRange(numberOf(over), whole) ? numberOf(over) : whole.last;
  const range = { first: Math.max(whole.first, last - DAYS_CHARTED + 1), last };
  const charts = FIGURES.map(({ title, kinds, isShare, of }): Card => {
    function figureOn(number: number): number | undefined {
      const day = calendar.figuresOf(dayOf(number * DAY_MS));
      return day && of(day);
    }
    const values = sizes.filter(([day]) => isInRange(day, range)).map(([day]) => figureOn(day));
    const marked = alerts.filter(({ kind }) => kinds.includes(kind)).map(({ day }) => numberOf(day))
      .filter((day) => isInRange(day, range));
    // A figure that never changes, such as the users of one listener's lake, has nothing to show.
    if (new Set(values.filter((value) => value !== undefined)).size < 2 && !marked.length) {
      return NOTHING;
    }
    const note = marked.length ? legendKey(`alert of the kind ${kinds.join(" or ")}`, RED) : "";
    return (size) =>
      card(
        title,
        markup`<span class="legend">${note}</span>`,
        dailyLine(title, size, range, figureOn, { marked, isShare }),
      );
  });
  const note = range.first > whole.first
    ? aside(`The charts show the last ${DAYS_CHARTED} days, in UTC.`)
    : "";
  return markup`${rows(...charts)}${note}`;
}
