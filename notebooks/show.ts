/** How the notebooks display things. Polars' own display rounds 64-bit ids and hides the shape. */
import type * as Plot from "@observablehq/plot";
import pl from "nodejs-polars";
import { type Cell, textOf } from "../lib/analysis/column.ts";
import { columnsToShow } from "../lib/analysis/frame_cells.ts";
import { COLORS, svg } from "../lib/analysis/report/charts.ts";
import { type Html, markup } from "../lib/analysis/report/html.ts";
import { count, printable } from "../lib/base/text.ts";

type Rows = pl.DataFrame | pl.LazyDataFrame | Record<string, unknown>[];

function display(bundle: Deno.jupyter.MediaBundle): Deno.jupyter.Displayable {
  // This is `Deno.jupyter.$display`, which would throw where cells are run as a script.
  return { [Symbol.for("Jupyter.display")]: () => bundle } as unknown as Deno.jupyter.Displayable;
}

function shown(cell: Cell): string {
  if (typeof cell === "number" && cell % 1) return String(Number(cell.toFixed(5)));
  return cell === null ? "null" : textOf(cell);
}

/** A table of the first rows, under the shape of the whole. */
export function show(rows: Rows, most = 5): Deno.jupyter.Displayable {
  if (Array.isArray(rows) && !rows.length) return display({ "text/plain": "None." });
  const frame = Array.isArray(rows)
    ? pl.readRecords(rows)
    : pl.DataFrame.isDataFrame(rows)
    ? rows
    : rows.collectSync();
  const columns = columnsToShow(frame.head(most));
  const cut = (text: string): string =>
    printable(text.length > 44 ? `${text.slice(0, 43)}…` : text);
  const body = Array.from(
    { length: Math.min(most, frame.height) },
    (_, row) => columns.map(({ cells }) => cut(shown(cells[row]))),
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

/** An Observable Plot chart, as an image that GitHub shows too. */
export function chart(options: Plot.PlotOptions): Deno.jupyter.Displayable {
  const style = { background: "white", color: "#1b2333", fontSize: "12px" };
  const { markup } = svg({ width: 760, height: 260, style, ...options });
  return display({
    "image/svg+xml": markup.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"'),
  });
}

export const BLUE: string = COLORS.paid;
export const AMBER: string = COLORS.free;
