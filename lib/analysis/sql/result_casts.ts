/** Builds the outer SELECT that casts and limits the result of a user's statement. */
import { type DuckDBType, DuckDBTypeId as Id } from "@duckdb/node-api";
import { quoted } from "./database.ts";
import type { PreparedQuery } from "./run.ts";

/**
 * Returns a type as SQL, with each simple type in it replaced by what `leaf` returns. The unnamed
 * fields of a struct such as `(1, 2)` are named `v1`, `v2` and so on.
 */
export function typeText(type: DuckDBType, leaf: (type: DuckDBType) => string = String): string {
  const text = (inner: DuckDBType): string => typeText(inner, leaf);
  switch (type.typeId) {
    case Id.LIST:
    case Id.ARRAY:
      return `${text(type.valueType)}[]`;
    case Id.MAP:
      return `MAP(${text(type.keyType)}, ${text(type.valueType)})`;
    case Id.STRUCT:
      return `STRUCT(${
        type.entryTypes.map((inner, n) =>
          `${quoted(type.entryNames[n] || `v${n + 1}`)} ${text(inner)}`
        )
      })`;
    default:
      return type.typeId === Id.SQLNULL ? "INTEGER" : leaf(type);
  }
}

/** Unnamed fields all have the same empty key, so a JavaScript object would keep only the last. */
export function hasUnnamedFields(type: DuckDBType): boolean {
  return String(type).includes('STRUCT("" ');
}

/** `columns` are expressions over the result's columns, which are named `c0`, `c1` and so on. */
export function selectFrom(
  { sql, names }: PreparedQuery,
  columns: string[],
  limit = Infinity,
): string {
  const limitClause = limit === Infinity ? "" : `LIMIT ${limit}`;
  const aliases = names.map((_, n) => `c${n}`);
  return `SELECT ${columns} FROM (${sql}\n) AS result(${aliases}) ${limitClause}`;
}
