/** The report's section on events other than plays: pages, thumbs, upgrades, churn and errors. */
import { count, percent, sum } from "../../support/text.ts";
import {
  aside,
  type Card,
  card,
  cellBar,
  date,
  legendKey,
  NOTHING,
  rows,
  section,
  table,
  tenths,
} from "./blocks.ts";
import { barUnit, type ChartRange } from "./chart_range.ts";
import { bars, COLORS, RED } from "./charts.ts";
import { type Html, markup } from "./html.ts";
import type { Activity, EventAnswers, PeriodData } from "./period_data.ts";
import { garbledNote, nameOf } from "./rankings.ts";

const PAGES_SHOWN = 10;
/** The commonest statuses each get one of these colors, and the rest share a gray. */
const STATUS_COLORS = [RED, COLORS.free, "#7a4fb3"];
const ACTIVITIES: Record<Activity, string> = {
  plays: "Plays",
  thumbs_up: "Thumbs up",
  thumbs_down: "Thumbs down",
  adverts: "Adverts",
  errors: "Errors",
};

function pagesCard({ pages }: EventAnswers, plays: number): Html {
  const all = sum(pages.map(({ events }) => events));
  if (pages.length === 1 && all === plays) return NOTHING;
  const lines = pages.slice(0, PAGES_SHOWN).map(({ page, events, users }) => [
    markup`<bdi>${page ?? "(no page)"}</bdi>`,
    events,
    percent(events, all),
    users,
  ]);
  const more = pages.length - lines.length;
  return card(
    "Pages",
    `Of ${count(all, "event")}, plays included.`,
    markup`${table(["Page", "Events", "Share", "Users"], lines)}${
      more
        ? aside(markup`And ${count(more, "more page")}, which <code>query pages</code> lists.`)
        : ""
    }`,
  );
}

function thumbsCard({ thumbs }: EventAnswers): Html {
  if (!thumbs.length) return NOTHING;
  const lines = thumbs.map((song) => [
    song.title === null && song.artist === null ? "(no known song)" : nameOf(song),
    song.thumbs_up,
    song.thumbs_down,
  ]);
  return card(
    "Thumbs",
    "The songs with the most. A thumb counts for the play that it followed.",
    markup`${table(["Song", "Up", "Down"], lines)}${garbledNote(thumbs)}`,
  );
}

function funnelCard({ funnel }: EventAnswers): Html {
  if (!funnel[0]?.users) return NOTHING;
  const lines = funnel.map(({ page, users }, n) => [
    n ? page : "Free users",
    cellBar(users, funnel[0].users),
    users,
    percent(users, funnel[0].users),
  ]);
  return card(
    "From free to paid",
    "Of those who were free users in the period, how many then opened each page in turn, even " +
      "after the period.",
    table(["Step", "", "Users", "Share"], lines),
  );
}

/** A few weeks are a table, and more are a chart. */
export function churnCard(churn: EventAnswers["churn"], range: ChartRange): Card {
  const left = sum(churn.map(({ churned }) => churned));
  if (!left) return NOTHING;
  const unit = barUnit(range);
  const note = `${count(left, "cancellation")}, counted in whole weeks from Monday.`;
  if (unit === "day") {
    const lines = churn.map((
      { week, users, churned },
    ) => [date(week), users, churned, percent(churned, users)]);
    return card("Churn per week", note, table(["Week", "Users", "Cancelled", "Share"], lines));
  }
  const title = `Churn per ${unit}`;
  // The first week may begin before the range does.
  const amounts = churn.filter(({ week }) => week + 6 >= range.first)
    .map((on): [number, string, number] => [Math.max(on.week, range.first), "left", on.churned]);
  const share = percent(left, sum(churn.map(({ users }) => users)));
  const mean = `On average, ${share} of a week's users cancelled.`;
  return (size) => card(title, `${note} ${mean}`, bars(title, size, range, { left: RED }, amounts));
}

function beforeLeavingCard({ churn }: EventAnswers): Html {
  const weeks = churn.filter(({ churned }) => churned);
  if (!weeks.length) return NOTHING;
  const left = sum(weeks.map(({ churned }) => churned));
  const lines = Object.entries(ACTIVITIES).flatMap(([activity, label]) => {
    const column = `${activity as Activity}_before` as const;
    if (weeks[0][column] === null) return [];
    return [[label, tenths(sum(weeks.map((week) => week[column]! * week.churned)) / left)]];
  });
  return card(
    "Before they cancelled",
    "What one of those users did in the 28 days before leaving, on average.",
    table(["Event", "Mean count"], lines),
  );
}

export function errorsCard(errors: EventAnswers["errors"], range: ChartRange): Card {
  if (!errors.length) return NOTHING;
  const title = `Errors per ${barUnit(range)}`;
  const totalOf = (found: typeof errors): number => sum(found.map(({ errors }) => errors));
  const kinds = [...Map.groupBy(errors, ({ status }) => status)]
    .map(([status, found]) => ({
      label: status === null ? "no status" : `status ${status}`,
      found,
    }))
    .sort((a, b) => totalOf(b.found) - totalOf(a.found));
  const rest = kinds.splice(STATUS_COLORS.length).flatMap(({ found }) => found);
  if (rest.length) kinds.push({ label: "others", found: rest });
  const colors = Object.fromEntries(
    kinds.map(({ label }, n) => [label, STATUS_COLORS[n] ?? COLORS.other]),
  );
  const keys = kinds.map(({ label, found }) =>
    legendKey(`${label}: ${count(totalOf(found), "error")}`, colors[label])
  );
  const amounts = kinds.flatMap(({ label, found }) =>
    found.map(({ day, errors }): [number, string, number] => [day, label, errors])
  );
  const note =
    markup`Events of the page Error, or with a status from 400 up.<span class="legend">${keys}</span>`;
  return (size) => card(title, note, bars(title, size, range, colors, amounts));
}

export function eventsSection({ events, range, totals }: PeriodData): Html {
  if (!events) return NOTHING;
  return section(
    "Events",
    "",
    rows(
      pagesCard(events, totals.plays),
      thumbsCard(events),
      churnCard(events.churn, range),
      beforeLeavingCard(events),
      errorsCard(events.errors, range),
      funnelCard(events),
    ),
  );
}
