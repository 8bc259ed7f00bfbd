/** Assembles the report: one HTML page about a lake, which has no scripts and fetches nothing. */
import { count, sum } from "../../support/text.ts";
import { audienceSection } from "./audience_section.ts";
import { card, date, NOTHING, rows, section } from "./blocks.ts";
import { isInRange } from "./chart_range.ts";
import { eventsSection } from "./events_section.ts";
import { Html, markup } from "./html.ts";
import { listeningCards } from "./listening_section.ts";
import { recentSection, yearByYear } from "./long_run.ts";
import type { PeriodData, ReportPeriod } from "./period_data.ts";
import { qualitySection, skippedFiles } from "./quality_section.ts";
import type { ReportData } from "./report_data.ts";
import { STYLE } from "./style.ts";

function periodName({ from, to }: ReportPeriod): Html {
  if (from && to) return markup`<time>${from}</time> to <time>${to}</time>`;
  if (from) return markup`from <time>${from}</time> on`;
  return to ? markup`up to <time>${to}</time>` : markup`the whole lake`;
}

function daysWithPlays({ hours, range }: PeriodData): Html {
  const days = [...new Set(hours.map(({ day }) => day))].filter((day) => isInRange(day, range));
  if (!days.length) return NOTHING;
  const when = days.length > 1
    ? markup`from ${date(days[0])} to ${date(days.at(-1)!)}`
    : date(days[0]);
  return markup` It has ${count(days.length, "day")} with plays, ${when}.`;
}

function outliersNote({ outlierDays }: PeriodData): Html {
  if (!outlierDays.length) return NOTHING;
  const events = count(sum(outlierDays.map(([, events]) => events)), "event");
  const days = outlierDays.slice(0, 3).map(([day], n) => markup`${n ? ", " : ""}${date(day)}`);
  const more = outlierDays.length > 3 ? ` and ${count(outlierDays.length - 3, "more day")}` : "";
  return markup`<p><small>Far from the other days, so left out of what is shown by date:
${events} on ${days}${more}. A device's clock may be wrong.</small></p>`;
}

function emptyNotice({ manifest }: ReportData): Html {
  const days = Object.keys(manifest.days).sort();
  if (!days.length) return rows(card("No plays", "This lake has no plays to chart yet.", NOTHING));
  const note = markup`It has no plays or other events. The lake's first day is
<time>${days[0]}</time>, and its last is <time>${days.at(-1)!}</time>.`;
  return rows(card("Nothing in this period", note, NOTHING));
}

function periodSections(data: PeriodData, hasAudience: boolean): Html[] {
  const { longRun } = data;
  const listening = listeningCards(
    data,
    hasAudience,
    longRun ? yearByYear(data, longRun) : NOTHING,
  );
  return [
    longRun ? recentSection(data, longRun, hasAudience) : NOTHING,
    longRun
      ? section("The long run", "From here on, the figures are of the whole period.", listening)
      : listening,
    audienceSection(data, hasAudience),
    eventsSection(data),
  ];
}

export function reportPage(data: ReportData): string {
  const { tables, manifest, asked, period } = data;
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Sparkify listening report</title>
<style>${new Html(STYLE)}</style>
<main>
<h1>Sparkify listening report</h1>
<p>Period: <b>${periodName(asked)}</b>.${period ? daysWithPlays(period) : ""}</p>
${period ? outliersNote(period) : ""}${skippedFiles(manifest)}
${period ? periodSections(period, tables.users.rows > 1) : emptyNotice(data)}
${qualitySection(data)}
</main>
</html>
`.markup;
}
