/**
 * Displays tables and charts in the notebooks. Polars' own display is not used, because it rounds
 * 64-bit ids and does not show the number of rows.
 */
import type * as Plot from "@observablehq/plot";
import pl from "nodejs-polars";
import { type DisplayValue, textOf } from "../lib/analysis/display_column.ts";
import { frameToColumns } from "../lib/analysis/frame_to_columns.ts";
import { COLORS, svg } from "../lib/analysis/report/charts.ts";
import { type Html, markup } from "../lib/analysis/report/html.ts";
import { count, printable } from "../lib/base/text.ts";

type Rows = pl.DataFrame | pl.LazyDataFrame | Record<string, unknown>[];

function display(bundle: Deno.jupyter.MediaBundle): Deno.jupyter.Displayable {
  // This is `Deno.jupyter.$display`, which would throw where cells are run as a script.
  return { [Symbol.for("Jupyter.display")]: () => bundle } as unknown as Deno.jupyter.Displayable;
}

function toFrame(rows: Rows): pl.DataFrame {
  if (Array.isArray(rows)) return pl.readRecords(rows);
  return pl.DataFrame.isDataFrame(rows) ? rows : rows.collectSync();
}

function shown(cell: DisplayValue): string {
  if (typeof cell === "number" && cell % 1) return String(Number(cell.toFixed(5)));
  return cell === null ? "null" : textOf(cell);
}

/** Shows the first rows as a table, under the number of rows and columns in all. */
export function show(rows: Rows, maxRows = 5): Deno.jupyter.Displayable {
  if (Array.isArray(rows) && !rows.length) return display({ "text/plain": "None." });
  const frame = toFrame(rows);
  const columns = frameToColumns(frame.head(maxRows));
  const cut = (text: string): string =>
    printable(text.length > 44 ? `${text.slice(0, 43)}…` : text);
  const body = Array.from(
    { length: Math.min(maxRows, frame.height) },
    (_, row) => columns.map(({ values }) => cut(shown(values[row]))),
  );
  const shape = `${count(frame.height, "row")} × ${count(frame.width, "column")}`;
  const type = (n: number): Html | string =>
    Array.isArray(rows) ? "" : markup`<br><small>${frame.dtypes[n].variant}</small>`;
  const head = columns.map(({ name }, n) => markup`<th>${name}${type(n)}</th>`);
  const lines = body.map((cells) =>
    markup`<tr>${
      cells.map((cell) => markup`<td nowrap style="white-space:nowrap">${cell}</td>`)
    }</tr>`
  );
  return display({
    "text/html":
      markup`<small>${shape}</small><table><thead><tr>${head}</tr></thead><tbody>${lines}</tbody></table>`
        .markup,
    "text/plain": [shape, frame.columns.join(" | "), ...body.map((cells) => cells.join(" | "))]
      .join("\n"),
  });
}

/** Shows an Observable Plot chart as an SVG image, which GitHub can display too. */
export function chart(options: Plot.PlotOptions): Deno.jupyter.Displayable {
  const style = { background: "white", color: "#1b2333", fontSize: "12px" };
  const { markup } = svg({ width: 760, height: 260, style, ...options });
  return display({
    "image/svg+xml": markup.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"'),
  });
}

export const BLUE: string = COLORS.paid;
export const AMBER: string = COLORS.free;
