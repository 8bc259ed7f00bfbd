/** A statement's result as it is printed. Polars is not loaded for this. */
import * as duckdb from "@duckdb/node-api";
import { type Cell, type Column, numberCells } from "../column.ts";
import { hasUnnamedFields, selectFrom, typeText } from "./reshape.ts";
import type { Ready } from "./run.ts";

const { DuckDBTypeId: Id } = duckdb;

const MOST_SHARED = 200_000;

/** ISO 8601 in UTC, to the millisecond unless there are more digits. */
function isoTime(text: string): string {
  const [, day, time, fraction = ""] = /^([\d-]+) ([\d:]+)(?:\.(\d+))?(\+00)?$/.exec(text) ?? [];
  return day
    ? `${day}T${time}.${fraction.padEnd(Math.ceil(fraction.length / 3) * 3 || 3, "0")}Z`
    : text;
}

function isExact({ typeId }: duckdb.DuckDBType): boolean {
  return /^(U?(BIG|HUGE)INT|DECIMAL|BIGNUM)$/.test(Id[typeId]);
}

/** An exact number is left as its digits, for `numberCells` to judge with the rest of its column. */
function cellOf(value: duckdb.DuckDBValue, type: duckdb.DuckDBType): Cell {
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (typeof value === "number") return type.typeId === Id.FLOAT ? shortest(value) : value;
  const inner = (item: duckdb.DuckDBValue, itemType: duckdb.DuckDBType): Cell => {
    const cell = cellOf(item, itemType);
    return isExact(itemType) ? numberCells([cell])[0] : cell;
  };
  switch (type.typeId) {
    case Id.TIMESTAMP_TZ: { // whose own text is in the machine's zone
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

/** The 32-bit 0.1 is 0.10000000149011612 to JavaScript. */
function shortest(float: number): number {
  for (let digits = 1; digits < 10; digits++) {
    const short = Number(float.toPrecision(digits));
    if (Math.fround(short) === float) return short;
  }
  return float;
}

export async function asCells(ready: Ready, limit = Infinity): Promise<Column[]> {
  const { prepared, names, db } = ready;
  const types = names.map((_, n) => prepared.columnType(n));
  // A stream ends in silence if the statement fails part of the way, so the result is made whole.
  const plain = limit === Infinity && !types.some(hasUnnamedFields);
  const columns = types.map((type, n) =>
    hasUnnamedFields(type) ? `c${n}::${typeText(type)}` : `c${n}`
  );
  const result =
    await (plain ? prepared.run() : db.connection.run(selectFrom(ready, columns, limit)));
  const cells: Cell[][] = names.map(() => []);
  const given = result.columnTypes();
  // Most text repeats, and a copy for each row would double the memory that an export takes.
  const texts = new Map<Cell, Cell>();
  const shared = (cell: Cell): Cell =>
    texts.size < MOST_SHARED ? texts.getOrInsert(cell, cell) : texts.get(cell) ?? cell;
  for (let chunk = 0; chunk < result.chunkCount; chunk++) {
    const rows = result.getChunk(chunk);
    for (const [n, type] of given.entries()) {
      rows.visitColumnValues(n, (value) => {
        cells[n].push(typeof value === "string" ? shared(value) : cellOf(value, type));
      });
    }
  }
  return given.map((type, n) => ({
    name: names[n],
    numeric: isExact(type) || /INT$|^(U?INTEGER|FLOAT|DOUBLE)$/.test(Id[type.typeId]),
    cells: isExact(type) ? numberCells(cells[n]) : cells[n],
  }));
}
