/** Encodes a query's result as an Arrow IPC or Parquet file, for `query --format`. */
import pl from "nodejs-polars";
import { withConvertedTypes } from "../support/parquet/converted_types.ts";
import { openSpool } from "../support/storage/spool.ts";
import { typeNameOf } from "./series_type.ts";

export async function encodeFrame(
  frame: pl.DataFrame,
  format: "arrow" | "parquet",
): Promise<Uint8Array> {
  // Spark and Athena mishandle unsigned types.
  const signed = pl.DataFrame(
    frame.getColumns().map((series) =>
      typeNameOf(series)?.startsWith("UInt") ? series.cast(pl.Int64) : series
    ),
  ).lazy();
  using spool = openSpool();
  const path = spool.next(`.${format}`);
  await (format === "parquet"
    ? signed.sinkParquet(path, { compression: "snappy" })
    : signed.sinkIpc(path, { compatLevel: "oldest" })).collect();
  const bytes = Deno.readFileSync(path);
  return format === "parquet" ? withConvertedTypes(bytes) : bytes;
}
