/**
 * Puts the leaves of a Parquet row group together as columns. A struct stays a group of columns.
 * Maps and variants become objects, and lists become arrays.
 */
import type { RowGroup, SchemaTree } from "hyparquet";
import { assembleNested } from "hyparquet/src/assemble.js";
import { getTreePath } from "hyparquet/src/schema.js";
import { UndecodableError } from "../limits.ts";
import type { SeekableFile } from "../unpack/seekable.ts";
import { FlatReader, NestedReader } from "./parquet_column.ts";
import { type ColumnEvents, damagedError, orDamaged, PageReader } from "./parquet_pages.ts";
import { isFlat, isNullable, isStruct, leavesOf, standardColumn } from "./parquet_schema.ts";
import { PARSERS, timeUnitOf } from "./parquet_values.ts";
import type { Cells, SourceColumn } from "./records.ts";

const BATCH_ROWS = 500;

type Reader = FlatReader | NestedReader;

/** Makes a column from the rows that have been taken of each leaf. */
type Assembler = (leaves: (Cells | unknown[])[]) => SourceColumn;

/** Unwraps assembled rows, which lie in a list for each of `level` nullable structs, or none. */
function cellsOf(rows: unknown[], level: number): Cells {
  const indexes = new Int32Array(rows.length);
  const values = rows.map((value, row) => {
    let depth = 0;
    for (; depth < level && (value as unknown[]).length; depth++) value = (value as unknown[])[0];
    indexes[row] = depth < level ? ~depth : row;
    return depth < level ? null : value;
  });
  return { values, indexes };
}

/** `level` counts the nullable structs around a column. `indexOf` finds the reader of a leaf. */
function assemblerOf(
  stored: SchemaTree,
  level: number,
  readers: Reader[],
  indexOf: (leaf: SchemaTree) => number,
): Assembler {
  const { name } = stored.element;
  if (isStruct(stored)) {
    const inner = level + Number(isNullable(stored));
    const assemblers = stored.children.map((child) => assemblerOf(child, inner, readers, indexOf));
    return (leaves) => {
      const fields = assemblers.map((assemble) => assemble(leaves));
      return { name, fields, level: inner, indexes: fields[0].indexes };
    };
  }
  const found = leavesOf(stored).map(indexOf);
  if (readers[found[0]] instanceof FlatReader) {
    const time = timeUnitOf(readers[found[0]].pages.schemaPath);
    return (leaves) => {
      const { values, indexes } = leaves[found[0]] as Cells;
      return { name, values, indexes, time };
    };
  }
  const column = standardColumn(stored);
  const paths = leavesOf(column).map(({ path }) => path.join("."));
  return (leaves) => {
    // Each column has a map of its own, as a column `a.b` may stand beside a struct `a` with a `b`.
    const own = new Map(paths.map((path, n) => [path, leaves[found[n]] as unknown[]]));
    assembleNested(own, column, PARSERS, level);
    const rows = own.get(name) as unknown[];
    // A list or a map that is null comes as `undefined`, but a record has every top-level key.
    const isTopLevel = stored.path.length === 1;
    return { name, ...cellsOf(isTopLevel ? rows.map((value) => value ?? null) : rows, level) };
  };
}

/** Yields the top-level columns of a row group, some rows at a time. */
export async function* readRowGroup(
  file: SeekableFile,
  schema: SchemaTree,
  group: RowGroup,
  events: ColumnEvents,
): AsyncIterable<SourceColumn[]> {
  const readers = orDamaged(() =>
    group.columns.map(({ meta_data: column, file_path, crypto_metadata }) => {
      if (crypto_metadata) throw new UndecodableError("it is Parquet with encrypted columns");
      if (file_path) throw new UndecodableError("it is a summary of other Parquet files");
      const pages = new PageReader(
        file,
        column!,
        getTreePath(schema, column!.path_in_schema),
        events,
      );
      return isFlat(pages.schemaPath) ? new FlatReader(pages) : new NestedReader(pages);
    })
  );
  const paths = group.columns.map(({ meta_data }) => JSON.stringify(meta_data!.path_in_schema));
  const indexes = new Map(paths.map((path, n) => [path, n]));
  function indexOf({ path }: SchemaTree): number {
    const index = indexes.get(JSON.stringify(path));
    if (index === undefined) throw damagedError("a row group lacks a column");
    return index;
  }
  const assemblers = orDamaged(() =>
    schema.children.map((column) => assemblerOf(column, 0, readers, indexOf))
  );
  const flatReaders = readers.filter((reader) => reader instanceof FlatReader);
  for (let left = Number(group.num_rows); left > 0;) {
    // A batch ends where any flat column's page does, so that each has a single list of values.
    let count = Math.min(left, BATCH_ROWS);
    for (const reader of flatReaders) {
      if (!reader.buffered) await reader.readPage();
      count = Math.min(count, reader.buffered);
    }
    const leaves: (Cells | unknown[])[] = [];
    for (const reader of readers) {
      leaves.push(reader instanceof FlatReader ? reader.take(count) : await reader.take(count));
    }
    yield orDamaged(() => assemblers.map((assemble) => assemble(leaves)));
    left -= count;
  }
  for (const { pages, buffered } of readers) {
    if (pages.valuesLeft || buffered) throw pages.damaged("has extra rows");
  }
}
