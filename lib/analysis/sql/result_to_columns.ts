/** Runs a prepared SQL query and converts its result for printing, without loading Polars. */
import * as duckdb from "@duckdb/node-api";
import { type DisplayColumn, type DisplayValue, numbersIfExact } from "../display_column.ts";
import { hasUnnamedFields, selectFrom, typeText } from "./result_casts.ts";
import type { PreparedQuery } from "./run.ts";

const { DuckDBTypeId: Id } = duckdb;

const MAX_INTERNED_STRINGS = 200_000;

/** Rewrites DuckDB's text for a time as ISO 8601 in UTC, with at least three decimals. */
function isoTime(text: string): string {
  const [, day, time, fraction = ""] = /^([\d-]+) ([\d:]+)(?:\.(\d+))?(\+00)?$/.exec(text) ?? [];
  return day
    ? `${day}T${time}.${fraction.padEnd(Math.ceil(fraction.length / 3) * 3 || 3, "0")}Z`
    : text;
}

function isExact({ typeId }: duckdb.DuckDBType): boolean {
  return /^(U?(BIG|HUGE)INT|DECIMAL|BIGNUM)$/.test(Id[typeId]);
}

/**
 * Converts one value. A large integer or a decimal stays text here, because `numbersIfExact`
 * decides for its whole column at once.
 */
function displayValue(value: duckdb.DuckDBValue, type: duckdb.DuckDBType): DisplayValue {
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (typeof value === "number") return type.typeId === Id.FLOAT ? shortest(value) : value;
  const inner = (item: duckdb.DuckDBValue, itemType: duckdb.DuckDBType): DisplayValue => {
    const shown = displayValue(item, itemType);
    return isExact(itemType) ? numbersIfExact([shown])[0] : shown;
  };
  switch (type.typeId) {
    case Id.TIMESTAMP_TZ: {
      // The value's own text is in the machine's time zone, so it cannot be used.
      const { micros } = value as duckdb.DuckDBTimestampTZValue;
      const usual = micros % 1000n === 0n && micros >= 0n && micros < 2n ** 53n;
      return usual
        ? new Date(Number(micros) / 1000).toISOString()
        : isoTime(String(duckdb.timestampValue(micros)));
    }
    case Id.TIMESTAMP:
    case Id.TIMESTAMP_S:
    case Id.TIMESTAMP_MS:
    case Id.TIMESTAMP_NS:
      return isoTime(String(value));
    case Id.LIST:
    case Id.ARRAY:
      return (value as duckdb.DuckDBListValue).items.map((item) => inner(item, type.valueType));
    case Id.STRUCT: {
      const { entries } = value as duckdb.DuckDBStructValue;
      return Object.fromEntries(
        type.entryNames.map((name, n) => [name, inner(entries[name], type.entryTypes[n])]),
      );
    }
    case Id.MAP:
      return (value as duckdb.DuckDBMapValue).entries.map((entry) => (
        { key: inner(entry.key, type.keyType), value: inner(entry.value, type.valueType) }
      ));
    case Id.UNION: {
      const { tag, value: member } = value as duckdb.DuckDBUnionValue;
      return inner(member, type.memberTypeForTag(tag));
    }
    default:
      return String(value);
  }
}

/** Returns the shortest decimal for a 32-bit float, whose 0.1 is 0.10000000149011612 otherwise. */
function shortest(float: number): number {
  for (let digits = 1; digits < 10; digits++) {
    const short = Number(float.toPrecision(digits));
    if (Math.fround(short) === float) return short;
  }
  return float;
}

export async function resultToColumns(
  query: PreparedQuery,
  limit = Infinity,
): Promise<DisplayColumn[]> {
  const { prepared, names, db } = query;
  const types = names.map((_, n) => prepared.columnType(n));
  // The result is not streamed, because a stream ends with no error if the query fails midway.
  const plain = limit === Infinity && !types.some(hasUnnamedFields);
  const columns = types.map((type, n) =>
    hasUnnamedFields(type) ? `c${n}::${typeText(type)}` : `c${n}`
  );
  const result =
    await (plain ? prepared.run() : db.connection.run(selectFrom(query, columns, limit)));
  const values: DisplayValue[][] = names.map(() => []);
  const resultTypes = result.columnTypes();
  // Most text repeats, and a copy for each row would double the memory that an export takes.
  const texts = new Map<string, string>();
  const intern = (text: string): string =>
    texts.size < MAX_INTERNED_STRINGS ? texts.getOrInsert(text, text) : texts.get(text) ?? text;
  for (let chunk = 0; chunk < result.chunkCount; chunk++) {
    const rows = result.getChunk(chunk);
    for (const [n, type] of resultTypes.entries()) {
      rows.visitColumnValues(n, (value) => {
        values[n].push(typeof value === "string" ? intern(value) : displayValue(value, type));
      });
    }
  }
  return resultTypes.map((type, n) => ({
    name: names[n],
    numeric: isExact(type) || /INT$|^(U?INTEGER|FLOAT|DOUBLE)$/.test(Id[type.typeId]),
    values: isExact(type) ? numbersIfExact(values[n]) : values[n],
  }));
}
