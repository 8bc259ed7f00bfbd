/** The fast path: Polars scans clean NDJSON against the declared schema. */
import pl from "nodejs-polars";
import type { CleanLines } from "./clean_lines.ts";
import { fieldsToRead, type FieldType, type Kind } from "./kinds.ts";

export const POLARS_TYPES: Record<FieldType, pl.DataType> = {
  text: pl.String,
  int32: pl.Int32,
  int64: pl.Int64,
  double: pl.Float64,
  time: pl.Int64,
};

export interface Scanned {
  rows: pl.DataFrame;
  records: number;
  /** Whether any record lacks the field that tells plays from other events. */
  unlabelled: boolean;
}

/** Every spelling that the lines have for the field, or else the usual one. */
function keysOf(clean: CleanLines, index: number, usual: string): string[] {
  const keys = new Set([...clean.records.keys()].flatMap((shape) => shape.keys.get(index) ?? []));
  return keys.size ? [...keys] : [usual];
}

export async function scanClean(
  path: string,
  kind: Kind,
  clean: CleanLines,
  source: string,
): Promise<Scanned> {
  const schema: Record<string, pl.DataType> = {};
  const columns = fieldsToRead(kind).map(({ key, column, type }, index) => {
    const keys = keysOf(clean, index, key);
    for (const spelling of keys) schema[spelling] = POLARS_TYPES[type];
    const value = keys.map((spelling) => pl.col(spelling)).reduce((a, b) => a.fillNull(b));
    const filled = pl.when(value.neq(pl.lit(""))).then(value).otherwise(pl.lit(null));
    return (type === "text" ? filled : value).alias(column);
  });
  const all = await pl.scanJson(path, { schema }).select(...columns).collect();
  const { only } = kind;
  const wanted = only
    ? all.lazy().filter(pl.col(only.key).str.toLowerCase().eq(pl.lit(only.value))).drop(only.key)
    : all.lazy();
  return {
    rows: await wanted.withColumn(pl.lit(source).alias("source")).collect(),
    records: all.height,
    unlabelled: only !== undefined && all.getColumn(only.key).nullCount() > 0,
  };
}
