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
import { count, printable } from "../lib/support/text.ts";

type Rows = pl.DataFrame | pl.LazyDataFrame | Record<string, unknown>[];

const SEND_MS = 30;

/** Is undefined where cells are run as a script, as `Deno.jupyter` throws there. */
function kernel(): typeof Deno.jupyter | undefined {
  try {
    return Deno.jupyter;
  } catch {
    return undefined;
  }
}

/**
 * Shows an output under the running cell. The kernel sends outputs from another thread, and files
 * each under whichever cell is running by then. So after "Run All", a value that a cell returns can
 * appear under the next cell. This sends it at once, and gives that thread a moment.
 */
function display(bundle: Deno.jupyter.MediaBundle): void {
  const jupyter = kernel();
  if (!jupyter) return console.log(bundle["text/plain"] ?? "[chart]");
  jupyter.broadcast("display_data", { data: bundle, metadata: {}, transient: {} });
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, SEND_MS);
}

/** Shows a sentence about the data. */
export function say(text: string): void {
  display({ "text/html": markup`<p><em>${text}</em></p>`.markup, "text/plain": text });
}

/** Shows text as it is, such as the lines of a file. */
export function showText(text: string): void {
  display({ "text/plain": text });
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
export function show(rows: Rows, maxRows = 5): void {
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
  display({
    "text/html":
      markup`<small>${shape}</small><table><thead><tr>${head}</tr></thead><tbody>${lines}</tbody></table>`
        .markup,
    "text/plain": [shape, frame.columns.join(" | "), ...body.map((cells) => cells.join(" | "))]
      .join("\n"),
  });
}

/** Shows an Observable Plot chart as an SVG image, which GitHub can display too. */
export function chart(options: Plot.PlotOptions): void {
  const style = { background: "white", color: "#1b2333", fontSize: "12px" };
  const { markup } = svg({ width: 760, height: 260, style, ...options });
  display({
    "image/svg+xml": markup.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"'),
  });
}

export const BLUE: string = COLORS.paid;
export const AMBER: string = COLORS.free;
