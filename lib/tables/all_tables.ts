/**
 * Lists the lake's tables. To add one, declare it in a file of its own and add it to `TABLES`.
 */
import { artistsTable } from "./artists.ts";
import { eventsTable } from "./events.ts";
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
  eventsTable,
] as const;

export type TableName = ReturnType<typeof TABLES[number]>["name"];

export function tableList(options: SchemaOptions): Table<TableName>[] {
  return TABLES.map((declare: (options: SchemaOptions) => Table<TableName>) => declare(options));
}

export function tablesFor(options: SchemaOptions): Record<TableName, Table<TableName>> {
  const named = tableList(options).map((table) => [table.name, table]);
  return Object.fromEntries(named);
}

export const TABLE_NAMES: TableName[] = tableList({}).map(({ name }) => name);

/** Returns the tables in layers, so that a table refers only to tables of earlier layers. */
export function dependencyLayers(options: SchemaOptions): Table<TableName>[][] {
  const layers: Table<TableName>[][] = [];
  let remaining = tableList(options);
  while (remaining.length) {
    const mustWait = (table: Table): boolean =>
      remaining.some(({ name }) => table.references.includes(name));
    if (remaining.every(mustWait)) throw new Error("Tables refer to each other in a circle.");
    layers.push(remaining.filter((table) => !mustWait(table)));
    remaining = remaining.filter(mustWait);
  }
  return layers;
}
