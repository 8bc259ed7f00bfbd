/** Draws the report's charts as SVG, with Observable Plot. */
import * as Plot from "@observablehq/plot";
import { parseHTML } from "linkedom";
import { dayOf } from "../../lake/layout.ts";
import { formatNumber, sum } from "../../support/text.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import { WEEKDAY_NAMES } from "../../tables/time.ts";
import { type BarUnit, barUnit, type ChartRange, isInRange } from "./chart_range.ts";
import { Html, markup } from "./html.ts";
import type { HourlyPlays, PeriodData } from "./period_data.ts";

export const COLORS: Record<string, string> = {
  paid: "#2b59c3",
  free: "#f0a63c",
  other: "#9aa3b2",
};
export const TEAL = "#17877b";
export const RED = "#c2483d";

/** A chart's width in pixels: on a phone, in half a row, and in a whole one. */
const WIDTHS = { phone: 330, half: 490, whole: 1040 };
export type ChartWidth = "half" | "whole";

const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });

/** Charts show `paid` and `free`, and group every other level as `other`. */
export function levelOf(level: string | null): string {
  const name = level?.toLowerCase();
  return name === "paid" || name === "free" ? name : "other";
}

/** Draws a plot without a browser. */
export function svg(options: Plot.PlotOptions): Html {
  const { document } = parseHTML("<html></html>") as unknown as Pick<Plot.PlotOptions, "document">;
  return new Html(String(Plot.plot({ document, ...options })));
}

/** Draws a chart twice, because shrinking one to a phone's width would shrink its text too. */
function bothWidths(size: ChartWidth, draw: (width: number) => Plot.PlotOptions): Html {
  const [wide, narrow] = [WIDTHS[size], WIDTHS.phone]
    .map((width) => svg({ width, style: { fontSize: "12px" }, ...draw(width) }));
  return markup`<div class="wide">${wide}</div><div class="narrow">${narrow}</div>`;
}

function dateOf(day: number): Date {
  return new Date(day * DAY_MS);
}

function mondayOf(day: number): number {
  return day - (day + 3) % 7;
}

/** Returns the first day of the bar that a day is in, and the first day of the next bar. */
function barOf(day: number, unit: BarUnit): [number, number] {
  const monday = mondayOf(day);
  if (unit === "day") return [day, day + 1];
  if (unit === "week") return [monday, monday + 7];
  const year = dateOf(day).getUTCFullYear();
  const months = unit === "month" ? 1 : 3;
  const month = months * Math.floor(dateOf(day).getUTCMonth() / months);
  return [Date.UTC(year, month) / DAY_MS, Date.UTC(year, month + months) / DAY_MS];
}

/** Axes for counts over the days from `start` up to `end`. */
function overTime(width: number, start: number, end: number): Plot.PlotOptions {
  const ticks = Math.floor(width / 80);
  return {
    height: 210,
    marginLeft: 38,
    marginRight: 16,
    marginBottom: 36,
    x: {
      type: "utc",
      label: null,
      domain: [dateOf(start), dateOf(end)],
      ticks: end - start <= ticks ? "day" : ticks,
    },
    y: {
      grid: true,
      label: null,
      ticks: 4,
      nice: true,
      tickSize: 0,
      tickFormat: (n) => Number.isInteger(n) ? COMPACT.format(Math.abs(n)) : "",
    },
  };
}

/**
 * Stacked bars of `[day, kind, amount]`, for the days in the range. An amount below zero is drawn
 * downwards.
 */
export function bars(
  title: string,
  size: ChartWidth,
  range: ChartRange,
  colors: Record<string, string>,
  amounts: [number, string, number][],
): Html {
  const unit = barUnit(range);
  const sums = new Map<string, { start: number; end: number; kind: string; amount: number }>();
  for (const [day, kind, amount] of amounts) {
    const [start, end] = barOf(day, unit);
    if (amount && isInRange(day, range)) {
      sums.getOrInsert(`${start} ${kind}`, { start, end, kind, amount: 0 }).amount += amount;
    }
  }
  const [start, firstBarEnd] = barOf(range.first, unit);
  const [, end] = barOf(range.last, unit);
  const slots = (end - start) / (firstBarEnd - start);
  return bothWidths(size, (width) => ({
    // The axis spans at least a week, so that a single bar does not fill the chart.
    ...overTime(width, start, Math.max(end, start + 7)),
    ariaLabel: title,
    color: { domain: Object.keys(colors), range: Object.values(colors) },
    marks: [
      Plot.rectY([...sums.values()], {
        x1: (bar) => dateOf(bar.start),
        x2: (bar) => dateOf(bar.end),
        y: "amount",
        fill: "kind",
        order: Object.keys(colors),
        insetRight: Math.min(4, width / slots / 6),
        title: (bar) =>
          `${dayOf(bar.start * DAY_MS)}, ${bar.kind}: ${formatNumber(Math.abs(bar.amount))}`,
      }),
      Plot.ruleY([0]),
    ],
  }));
}

export function activeUsersChart({ range, daily, weekly }: PeriodData, size: ChartWidth): Html {
  const { first, last } = range;
  const isByDay = barUnit(range) === "day";
  const byDay = new Map(daily.map(({ day, users }) => [day, users]));
  const byWeek = new Map(weekly.map(({ week, users }) => [week, users]));
  // Each count is drawn as a step, so an extra point is needed to end the last step.
  const days = Array.from({ length: last - first + 2 }, (_, n) => first + n)
    .filter((day) => isByDay || day === first || day > last || day === mondayOf(day));
  function meanOfWeek(day: number): number {
    const week = [0, 1, 2, 3, 4, 5, 6].map((n) => mondayOf(day) + n)
      .filter((other) => isInRange(other, range));
    return sum(week.map((other) => byDay.get(other) ?? 0)) / week.length;
  }
  const steps = (usersOn: (day: number) => number | undefined, stroke: string): Plot.Markish =>
    Plot.lineY(days, {
      x: dateOf,
      y: (day) => usersOn(Math.min(day, last)) ?? 0,
      curve: "step-after",
      stroke,
      strokeWidth: 1.5,
    });
  return bothWidths(size, (width) => ({
    ...overTime(width, first, Math.max(last + 1, first + 7)),
    ariaLabel: "Active users",
    marks: [
      steps((day) => byWeek.get(mondayOf(day)), COLORS.other),
      steps(isByDay ? (day) => byDay.get(day) : meanOfWeek, TEAL),
      Plot.ruleY([0]),
    ],
  }));
}

/**
 * A figure of each day as a line, with a dot on each of the `marked` days. With `isShare`, the figure
 * lies between 0 and 1.
 */
export function dailyLine(
  title: string,
  size: ChartWidth,
  { first, last }: ChartRange,
  figureOn: (day: number) => number | undefined,
  { marked, isShare }: { marked: number[]; isShare: boolean },
): Html {
  const days = Array.from({ length: last - first + 1 }, (_, n) => first + n);
  const at = { x: dateOf, y: figureOn };
  return bothWidths(size, (width) => {
    const axes = overTime(width, first, Math.max(last, first + 7));
    return {
      ...axes,
      height: 170,
      marginLeft: 42,
      y: isShare ? { ...axes.y, domain: [0, 1], tickFormat: "%" } : axes.y,
      ariaLabel: title,
      marks: [
        Plot.ruleY([0]),
        Plot.ruleX(marked, { x: dateOf, stroke: RED, strokeOpacity: 0.35 }),
        Plot.lineY(days, { ...at, stroke: COLORS.paid, strokeWidth: 1.5 }),
        Plot.dot(marked, {
          ...at,
          fill: RED,
          r: 4,
          title: (day) => `Alert on ${dayOf(day * DAY_MS)}`,
        }),
      ],
    };
  });
}

export function weekHeatMap(hours: HourlyPlays[]): Html {
  const rows = Array.from({ length: 7 * 24 }, (_, n) => (
    { weekday: WEEKDAY_NAMES[Math.floor(n / 24)], hour: n % 24, plays: 0 }
  ));
  for (const { hour, plays } of hours) rows[(hour + 3 * 24) % (7 * 24)].plays += plays;
  const maxPlays = Math.max(...rows.map(({ plays }) => plays));
  const axis = { label: null, tickSize: 0 };
  const ofHours = { ...axis, tickFormat: (hour: number) => String(hour).padStart(2, "0") };
  const ofDays = { ...axis, domain: WEEKDAY_NAMES };
  return bothWidths("whole", (width) => {
    const upright = width === WIDTHS.phone;
    const at = upright ? { x: "weekday", y: "hour" } : { x: "hour", y: "weekday" };
    return {
      ...upright
        ? { height: 450, marginLeft: 24, marginTop: 20, x: { ...ofDays, axis: "top" }, y: ofHours }
        : { height: 230, marginLeft: 38, x: ofHours, y: ofDays },
      ariaLabel: "Plays by hour and weekday",
      padding: 0.06,
      color: { type: "linear", domain: [0, maxPlays], range: ["#f1f4fb", COLORS.paid] },
      marks: [
        Plot.cell(rows, { ...at, fill: "plays", rx: 3 }),
        ...[true, false].map((dark) =>
          Plot.text(rows.filter(({ plays }) => plays && plays > maxPlays * 0.7 === dark), {
            ...at,
            text: ({ plays }) => COMPACT.format(plays),
            fill: dark ? "white" : "#1b2333",
            fontSize: 11,
          })
        ),
      ],
    };
  });
}
