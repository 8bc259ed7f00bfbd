import { artistsTable } from "./artists.ts";
import type { SchemaOptions, Table } from "./schema.ts";
import { songplaysTable } from "./songplays.ts";
import { songsTable } from "./songs.ts";
import { timeTable } from "./time.ts";
import { usersTable } from "./users.ts";

const TABLES = [
  songplaysTable,
  usersTable,
  songsTable,
  artistsTable,
  timeTable,
] as const;

export type TableName = ReturnType<typeof TABLES[number]>["name"];

export function tableList(shape: SchemaOptions): Table<TableName>[] {
  return TABLES.map((declare: (shape: SchemaOptions) => Table<TableName>) => declare(shape));
}

export function tablesFor(shape: SchemaOptions): Record<TableName, Table<TableName>> {
  const named = tableList(shape).map((table) => [table.name, table]);
  return Object.fromEntries(named);
}

export const TABLE_NAMES: TableName[] = tableList({}).map(({ name }) => name);

/** The tables in layers, each of which refers only to those before it. */
export function dependencyLayers(shape: SchemaOptions): Table<TableName>[][] {
  const layers: Table<TableName>[][] = [];
  for (let left = tableList(shape); left.length;) {
    const waits = (table: Table): boolean =>
      left.some(({ name }) => table.references.includes(name));
    if (left.every(waits)) throw new Error("Tables refer to each other in a circle.");
    layers.push(left.filter((table) => !waits(table)));
    left = left.filter(waits);
  }
  return layers;
}
