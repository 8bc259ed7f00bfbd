/** Names the type of a column in a query's result. */
import type pl from "nodejs-polars";

/** Returns undefined for a type that the binding cannot describe, such as that of binary values. */
export function typeNameOf(series: pl.Series): string | undefined {
  try {
    return series.dtype.variant;
  } catch {
    return undefined;
  }
}
