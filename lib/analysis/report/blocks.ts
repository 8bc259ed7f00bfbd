/** The HTML building blocks of the report's sections: cards, rows, tables, metrics and legends. */
import { dayOf } from "../../lake/layout.ts";
import { formatNumber } from "../../support/text.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import type { ChartWidth } from "./charts.ts";
import { type Html, markup } from "./html.ts";

export type TableRow = (Html | string | number)[];

/** Stands for a part of the page that has no data. Rows and sections leave it out. */
export const NOTHING: Html = markup``;

/** A card with a chart is a function, because a chart is drawn for the width that it gets. */
export type Card = Html | ((size: ChartWidth) => Html);

function shown(value: TableRow[0]): Html | string {
  return typeof value === "number" ? formatNumber(value) : value;
}

/** Shows a day number (days since 1970) as a date that does not wrap at its hyphens. */
export function date(day: number): Html {
  return markup`<time>${dayOf(day * DAY_MS)}</time>`;
}

export function card(title: string, note: Html | string, content: Html): Html {
  return markup`<section><h3>${title}</h3><p>${note}</p>${content}</section>`;
}

/** Sets the cards two to a row. One that is left over has a whole row. */
export function rows(...cards: Card[]): Html {
  const present = cards.filter((one) => one !== NOTHING);
  if (!present.length) return NOTHING;
  const drawn = present.map((one, n) => {
    const size = n % 2 === 0 && n === present.length - 1 ? "whole" : "half";
    return markup`<div class="${size}">${typeof one === "function" ? one(size) : one}</div>`;
  });
  return markup`<div class="row">${drawn}</div>`;
}

/** A heading and what stands under it, or nothing if all of that is left out. */
export function section(title: string, note: Html | string, ...parts: Html[]): Html {
  if (parts.every((part) => part === NOTHING)) return NOTHING;
  return markup`<h2>${title}</h2>${note ? markup`<p>${note}</p>` : ""}${parts}`;
}

export function aside(text: Html | string): Html {
  return markup`<p class="aside">${text}</p>`;
}

/** A figure, what it counts, and perhaps a remark on it. */
export type Tile = [value: number | string, label: string, remark?: string];

/** Shows large figures. `false` stands for one that is left out. */
export function metricTiles(...tiles: (Tile | false)[]): Html {
  const drawn = tiles.filter((tile) => tile !== false).map(([value, label, remark]) =>
    markup`<section><strong>${shown(value)}</strong><p>${label}</p>${
      remark ? markup`<p class="remark">${remark}</p>` : ""
    }</section>`
  );
  return drawn.length ? markup`<div class="row figures">${drawn}</div>` : NOTHING;
}

/** A tile of a count, which is left out if there is nothing to count. */
export function countTile(value: number, one: string, many = `${one}s`): Tile | false {
  return value > 0 && [value, value === 1 ? one : many];
}

export function tenths(value: number): string {
  return value.toLocaleString("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 });
}

/** The `minor` columns are hidden on a phone. A row of one cell is a note on the row above. */
export function table(headings: string[], rows: TableRow[], minor: string[] = []): Html {
  const kind = (n: number): string => minor.includes(headings[n]) ? "wide" : "";
  const head = headings.map((heading, n) => markup`<th class="${kind(n)}">${heading}</th>`);
  const body = rows.map((cells) =>
    cells.length === 1
      ? markup`<tr class="note"><td colspan="${headings.length}"><small>${cells}</small></td></tr>`
      : markup`<tr>${
        cells.map((cell, n) => markup`<td class="${kind(n)}">${shown(cell)}</td>`)
      }</tr>`
  );
  return markup`<table><tr>${head}</tr>${body}</table>`;
}

/** A bar in a table's cell, as long as `value` is of `most`. */
export function cellBar(value: number, most: number): Html {
  return markup`<span class="bar" style="width:${(100 * value / most).toFixed(1)}%"></span>`;
}

export function legendKey(label: string, color: string): Html {
  return markup` <span class="key"><i style="background:${color}"></i>${label}</span>`;
}
