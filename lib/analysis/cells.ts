import pl from "nodejs-polars";

export type Cell = string | number | boolean | null;

export interface Column {
  name: string;
  /** Numbers are aligned right and need no guarding, also where their cells are text. */
  numeric: boolean;
  cells: Cell[];
}

function cellsOf(series: pl.Series): Cell[] {
  const type = series.dtype.variant;
  const text = (): Cell[] => [...series.cast(pl.String).toArray()] as Cell[];
  if (type === "Datetime") {
    const iso = pl.col("time").dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ");
    return [
      ...pl.DataFrame([series.alias("time")]).select(iso).getColumn("time").toArray(),
    ] as Cell[];
  }
  if (/^U?Int(64|128)$/.test(type)) {
    const exact = text();
    const safe = exact.every((cell) => cell === null || Number.isSafeInteger(Number(cell)));
    return safe ? exact.map((cell) => cell === null ? null : Number(cell)) : exact;
  }
  if (/^(List|FixedSizeList|Struct)$/.test(type)) {
    const lines = pl.DataFrame([series.alias("v")]).writeJSON({ format: "lines" }).toString();
    return lines.split("\n").slice(0, -1).map((line) => line.slice('{"v":'.length, -1));
  }
  if (type === "Decimal") return text().map((cell) => cell === null ? null : Number(cell));
  return /^(U?Int|Float|Bool)/.test(type) ? [...series.toArray()] as Cell[] : text();
}

/**
 * A frame's values as they are shown. Times are ISO 8601. A column with an integer that a
 * JavaScript number would round, as `songplay_id` always has, is text with every digit.
 */
export function columnsToShow(frame: pl.DataFrame): Column[] {
  return frame.getColumns().map((series) => ({
    name: series.name,
    numeric: /^(U?Int|Float|Decimal)/.test(series.dtype.variant),
    cells: cellsOf(series),
  }));
}
