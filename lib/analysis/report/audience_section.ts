/** The report's section on sessions, active users, changes of level and retention. */
import { count, sum } from "../../support/text.ts";
import {
  type Card,
  card,
  countTile,
  date,
  legendKey,
  metricTiles,
  NOTHING,
  rows,
  section,
  table,
  type TableRow,
  tenths,
} from "./blocks.ts";
import { barUnit, type ChartRange, isInRange } from "./chart_range.ts";
import { activeUsersChart, bars, COLORS, TEAL } from "./charts.ts";
import { type Html, markup } from "./html.ts";
import { type Audience, type PeriodData, RETENTION_WEEKS, type Totals } from "./period_data.ts";

const COHORTS_SHOWN = 8;

function sessionRule({ plays, playsWithSessionId }: Totals): string {
  if (!playsWithSessionId) return "Half an hour of silence ends a session.";
  const rule = "A session is one listener's plays with one session id.";
  if (playsWithSessionId === plays) return rule;
  return `${rule} Where there is none, half an hour of silence ends it.`;
}

function sessions({ range, sessions, totals }: PeriodData): Card {
  if (!sessions.length) return NOTHING;
  const title = `Sessions per ${barUnit(range)}`;
  const amounts = sessions.map((on): [number, string, number] => [on.day, "sessions", on.sessions]);
  return (size) =>
    card(title, sessionRule(totals), bars(title, size, range, { sessions: TEAL }, amounts));
}

export function activeUsers(data: PeriodData): Card {
  if (!data.daily.some(({ day }) => isInRange(day, data.range))) return NOTHING;
  const keys = [
    legendKey(barUnit(data.range) === "day" ? "daily" : "daily, as each week's mean", TEAL),
    legendKey("weekly", COLORS.other),
  ];
  const note =
    markup`Those with a play. A week at either end may be incomplete.<span class="legend">${keys}</span>`;
  return (size) => card("Active users", note, activeUsersChart(data, size));
}

export function changesCard(changes: Audience["changes"], range: ChartRange): Card {
  if (!changes.length) return NOTHING;
  const title = "Changes between free and paid";
  const [up, down] = (["upgrades", "downgrades"] as const).map((way) =>
    sum(changes.map((on) => on[way]))
  );
  const colors = { upgrades: COLORS.paid, downgrades: COLORS.free };
  const keys = [
    legendKey(count(up, "upgrade"), colors.upgrades),
    legendKey(count(down, "downgrade"), colors.downgrades),
  ];
  const amounts = changes.flatMap(({ day, upgrades, downgrades }): [number, string, number][] => [
    [day, "upgrades", upgrades],
    [day, "downgrades", -downgrades],
  ]);
  const note = markup`Per ${
    barUnit(range)
  }, by the first play at the new level.<span class="legend">${keys}</span>`;
  return (size) => card(title, note, bars(title, size, range, colors, amounts));
}

function retentionRow(
  label: Html | string,
  found: Audience["retention"],
  weeks: number[],
): TableRow {
  const ofWeek = (wanted: number, column: "users" | "cohort_users"): number =>
    sum(found.filter(({ week }) => week === wanted).map((one) => one[column]));
  const shares = weeks.map((week) => {
    if (!ofWeek(week, "cohort_users")) return "";
    const share = ofWeek(week, "users") / ofWeek(week, "cohort_users");
    const shade = `background:rgb(23 135 123/${(share * 0.55).toFixed(2)})`;
    return markup`<span class="share" style="${shade}">${Math.round(100 * share)}</span>`;
  });
  return [label, ofWeek(0, "users"), ...shares];
}

function retention({ retention }: Audience): Html {
  const weeks = Array.from({ length: RETENTION_WEEKS }, (_, n) => n + 1)
    .filter((wanted) => retention.some(({ week }) => week >= wanted));
  if (!weeks.length) return NOTHING;
  const cohorts = [...Map.groupBy(retention, ({ cohort }) => cohort)].slice(-COHORTS_SHOWN);
  const lines = cohorts.map(([cohort, found]) => retentionRow(date(cohort), found, weeks));
  if (lines.length > 1) lines.push(retentionRow("All weeks", retention, weeks));
  return card(
    "Retention",
    "Of those whose first play of all was in a week, the percentage who played in each week after.",
    markup`<div class="cohorts">${
      table(["First week", "Users", ...weeks.map((week) => `+${week}`)], lines)
    }</div>`,
  );
}

/** Without an audience, as in one person's history, nothing that counts users is shown. */
export function audienceSection(data: PeriodData, hasAudience: boolean): Html {
  const { totals, daily, range } = data;
  const userDays = sum(daily.filter(({ day }) => isInRange(day, range)).map(({ users }) => users));
  const hasSessions = totals.sessions > 0;
  return section(
    hasAudience ? "Listeners" : "Sessions",
    "",
    metricTiles(
      hasAudience && userDays > 0 &&
        [tenths(userDays / (range.last - range.first + 1)), "listeners on a mean day"],
      countTile(totals.sessions, "session"),
      hasSessions && [tenths(totals.median_minutes), "minutes in the median session"],
      hasSessions && [tenths(totals.mean_minutes), "minutes in the mean session"],
      hasSessions && [tenths(totals.mean_plays), "plays in the mean session"],
    ),
    rows(
      hasAudience ? activeUsers(data) : NOTHING,
      sessions(data),
      changesCard(data.changes, range),
      hasAudience ? retention(data) : NOTHING,
    ),
  );
}
