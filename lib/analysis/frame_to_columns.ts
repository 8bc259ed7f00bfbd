/** Converts a Polars frame to columns of plain values, for printing and for notebooks. */
import pl from "nodejs-polars";
import { type DisplayColumn, type DisplayValue, numbersIfExact } from "./display_column.ts";

function displayValues(series: pl.Series): DisplayValue[] {
  const type = series.dtype.variant;
  const text = (): DisplayValue[] => [...series.cast(pl.String).toArray()] as DisplayValue[];
  if (type === "Datetime") {
    const iso = pl.col("time").dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ");
    return [
      ...pl.DataFrame([series.alias("time")]).select(iso).getColumn("time").toArray(),
    ] as DisplayValue[];
  }
  if (/^(U?Int(64|128)|Decimal)$/.test(type)) return numbersIfExact(text());
  if (/^(List|FixedSizeList|Struct)$/.test(type)) {
    const lines = pl.DataFrame([series.alias("v")]).writeJSON({ format: "lines" }).toString();
    return lines.split("\n").slice(0, -1).map((line) => line.slice('{"v":'.length, -1));
  }
  if (type === "Duration") {
    const micros = series.cast(pl.Duration("us")).cast(pl.Int64).cast(pl.String).toArray();
    return [...micros].map((value) => value === null ? null : `${Number(value) / 1e6} s`);
  }
  return /^(U?Int|Float|Bool)/.test(type) ? [...series.toArray()] as DisplayValue[] : text();
}

/**
 * Times become ISO 8601 text. A column with an integer that a JavaScript number would round, as
 * `songplay_id` always has, becomes text with every digit.
 */
export function frameToColumns(frame: pl.DataFrame): DisplayColumn[] {
  return frame.getColumns().map((series) => ({
    name: series.name,
    numeric: /^(U?Int|Float|Decimal)/.test(series.dtype.variant),
    values: displayValues(series),
  }));
}
