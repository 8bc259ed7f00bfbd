/** The report's section on sessions, active users, changes of level and retention. */
import { count, sum } from "../../base/text.ts";
import { card, date, legendKey, metricTiles, row, table, type TableRow } from "./blocks.ts";
import { barUnit } from "./chart_range.ts";
import { activeUsersChart, bars, COLORS, TEAL } from "./charts.ts";
import { type Html, markup } from "./html.ts";
import type { Audience } from "./report_data.ts";

const COHORTS_SHOWN = 8;
const WEEKS = [1, 2, 3, 4, 5, 6];

function sessions({ range, sessions }: Audience): Html {
  const title = `Sessions per ${barUnit(range)}`;
  return card(
    title,
    "A session is one listener's plays with one session id.",
    bars(
      title,
      "half",
      range,
      { sessions: TEAL },
      sessions.map((on) => [on.day, "sessions", on.sessions]),
    ),
  );
}

function changes({ range, changes }: Audience): Html {
  const title = "Changes between free and paid";
  if (!changes.length) return card(title, "No listener has plays at both levels.", markup``);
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
  return card(
    title,
    markup`Per ${barUnit(range)}. ${keys}`,
    bars(title, "half", range, colors, amounts),
  );
}

function retentionRow(label: Html | string, rows: Audience["retention"]): TableRow {
  const ofWeek = (wanted: number, column: "users" | "cohort_users"): number =>
    sum(rows.filter(({ week }) => week === wanted).map((found) => found[column]));
  const shares = WEEKS.map((week) => {
    if (!ofWeek(week, "cohort_users")) return "";
    const share = ofWeek(week, "users") / ofWeek(week, "cohort_users");
    const shade = `background:rgb(23 135 123/${(share * 0.55).toFixed(2)})`;
    return markup`<span class="share" style="${shade}">${Math.round(100 * share)}</span>`;
  });
  return [label, ofWeek(0, "users"), ...shares];
}

function retention({ retention }: Audience): Html {
  const cohorts = [...Map.groupBy(retention, ({ cohort }) => cohort)].slice(-COHORTS_SHOWN);
  const rows = cohorts.map(([cohort, weeks]) => retentionRow(date(cohort), weeks));
  if (rows.length) rows.push(retentionRow("All weeks", retention));
  return card(
    "Retention",
    "Of those who first played in a recent week, the percentage who played in each week after.",
    markup`<div class="cohorts">${
      table(["First week", "Users", ...WEEKS.map((week) => `+${week}`)], rows)
    }</div>`,
  );
}

export function audienceSection(audience: Audience): Html[] {
  const { allSessions: all, daily, range } = audience;
  const tenths = (value: number | null): string =>
    value?.toLocaleString("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 }) ?? "–";
  const keys = [
    legendKey(barUnit(range) === "day" ? "daily" : "daily, as each week's mean", TEAL),
    legendKey("weekly", COLORS.other),
  ];
  return [
    markup`<h2>Listeners</h2>`,
    metricTiles({
      "listeners on a mean day": Math.round(
        sum(daily.map(({ users }) => users)) / (range.last - range.first + 1),
      ),
      "sessions": all.sessions,
      "minutes in the median session": tenths(all.median_minutes),
      "minutes in the mean session": tenths(all.mean_minutes),
      "plays in the mean session": tenths(all.mean_plays),
    }),
    row(
      card("Active users", markup`Those with a play. ${keys}`, activeUsersChart(audience)),
      sessions(audience),
    ),
    row(changes(audience), retention(audience)),
  ];
}
