/** Many small Parquet files. parquet-wasm writes one in a fifteenth of the time that Polars takes. */
import * as arrow from "apache-arrow";
import * as wasm from "parquet-wasm";
import type pl from "nodejs-polars";
import { storedColumns, type Table } from "../tables/schema.ts";
import { escapePartition, tableKey } from "./layout.ts";

const ARROW_TYPES: Record<string, () => arrow.DataType> = {
  string: () => new arrow.Utf8(),
  int32: () => new arrow.Int32(),
  double: () => new arrow.Float64(),
};

/** The key of the file that each row belongs in. */
export function keysOfRows(table: Table, frame: pl.DataFrame): string[] {
  const values = table.partitionBy.map((column) => frame.getColumn(column).toArray() as string[]);
  return Array.from({ length: frame.height }, (_, row) =>
    tableKey(
      table.name,
      table.partitionBy.map((column, n) => `${column}=${escapePartition(values[n][row])}`),
    ));
}

/** Encodes a file for each partition. The frame must be sorted by the partition columns. */
export function* encodePartitions(
  table: Table,
  frame: pl.DataFrame,
): Generator<{ key: string; bytes: Uint8Array; rows: number }> {
  if (!frame.height) return;
  const vectors = storedColumns(table).map((column) => {
    const type = ARROW_TYPES[table.columns[column]]();
    return [column, arrow.vectorFromArray(frame.getColumn(column).toArray(), type)] as const;
  });
  // Nullable always: left to itself, Arrow would declare it by whether these rows have nulls.
  const schema = new arrow.Schema(
    vectors.map(([name, { type }]) => new arrow.Field(name, type, true)),
  );
  const { batches } = new arrow.Table(Object.fromEntries(vectors));
  const whole = new arrow.Table(batches.map(({ data }) => new arrow.RecordBatch(schema, data)));
  using inWasm = wasm.Table.fromIPCStream(arrow.tableToIPC(whole, "stream"));
  using batch = inWasm.recordBatch(0)!;
  const keys = keysOfRows(table, frame);
  for (let start = 0, end = 1; start < keys.length; start = end++) {
    while (keys[end] === keys[start]) end++;
    const rows = wasm.Table.fromIPCStream(batch.slice(start, end - start).intoIPCStream());
    const properties = new wasm.WriterPropertiesBuilder()
      .setCompression(wasm.Compression.SNAPPY)
      .setDictionaryEnabled(false)
      .setStatisticsEnabled(wasm.EnabledStatistics.Chunk)
      .build();
    yield { key: keys[start], bytes: wasm.writeParquet(rows, properties), rows: end - start };
  }
}
