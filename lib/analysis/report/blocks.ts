/** The HTML building blocks of the report's sections: cards, rows, tables, metrics and legends. */
import { formatNumber } from "../../base/text.ts";
import { dayOf } from "../../lake/layout.ts";
import { DAY_MS } from "../../tables/expressions.ts";
import { type Html, markup } from "./html.ts";
import type { Ranked } from "./report_data.ts";

export type TableRow = (Html | string | number)[];

export const NOTHING: Html = markup``;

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

export function row(...cards: Html[]): Html {
  return markup`<div class="row">${cards}</div>`;
}

export function metricTiles(values: Record<string, number | string>): Html {
  const tiles = Object.entries(values).map(([label, value]) =>
    markup`<section><strong>${shown(value)}</strong><p>${label}</p></section>`
  );
  return markup`<div class="row figures">${tiles}</div>`;
}

/** The `minor` columns are hidden on a phone. A row of one cell is a note on the row above. */
export function table(headings: string[], rows: TableRow[], minor: string[] = []): Html {
  if (!rows.length) return markup`<p>None.</p>`;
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

export function ranking(heading: string, rows: Ranked[]): Html {
  return table(
    [heading, "", "Plays"],
    rows.map(({ title, artist, plays }) => [
      title === undefined
        ? markup`<bdi>${artist ?? "(no name)"}</bdi>`
        : markup`<bdi>${title ?? "(no title)"}</bdi> <small><bdi>${artist ?? ""}</bdi></small>`,
      markup`<span class="bar" style="width:${(100 * plays / rows[0].plays).toFixed(1)}%"></span>`,
      plays,
    ]),
  );
}

export function legendKey(label: string, color: string): Html {
  return markup` <span class="key"><i style="background:${color}"></i>${label}</span>`;
}
