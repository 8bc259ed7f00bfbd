/**
 * Scans a table as a Polars lazy frame. It reads exactly the files that the manifest lists, and
 * never whatever else is in the table's folder.
 */
import pl from "nodejs-polars";
import { Buffer } from "node:buffer";
import { sep } from "node:path";
import type { LakeFile } from "../lake/manifest/manifest.ts";
import { NULL_PARTITION } from "../lake/partition_names.ts";
import { partitionValues } from "../lake/partition_values.ts";
import { emptyFrame, type LazyFrame, polarsType } from "../support/columns/polars.ts";
import { columnsOf, storedColumns, type Table } from "../tables/schema.ts";

type CloudOptions = Record<string, string>;

const PATH = "_path";

/** Returns the `name=value` folders of a path, from which Polars reads partition values. */
function hiveFolders(path: string): string {
  return path.split("/").filter((name) => name.includes("=")).join("/");
}

function scanPaths(table: Table, paths: string[], hive: boolean, cloud?: CloudOptions): LazyFrame {
  const schemaOf = (columns: string[]): Record<string, pl.DataType> =>
    Object.fromEntries(columns.map((column) => [column, polarsType(table.columns[column])]));
  const first = pl.scanParquet(paths[0], {
    glob: false,
    schema: schemaOf(storedColumns(table)), // or Polars would open the first file to learn it
    extraColumns: "ignore", // the copy of `songs` has a column of its own
    hivePartitioning: hive,
    hiveSchema: hive ? schemaOf(table.partitionBy) : undefined,
    includeFilePaths: hive ? undefined : PATH,
    cloudOptions: cloud,
  });
  return withPaths(first, paths);
}

/** The binding takes one path, though the plan that it makes holds a list. */
function withPaths(first: LazyFrame, paths: string[]): LazyFrame {
  const plan = JSON.parse(first.serialize("json").toString());
  plan.Scan.sources.Paths = paths.map((inner) => ({ inner }));
  return pl.LazyDataFrame.deserialize(Buffer.from(JSON.stringify(plan)), "json");
}

/** Scans files of a model. There is at least one, and each has all of its columns. */
export function scanModel(paths: string[], cloud?: CloudOptions): LazyFrame {
  const options = { glob: false, hivePartitioning: false, cloudOptions: cloud };
  return withPaths(pl.scanParquet(paths[0], options), paths);
}

/** `paths` has the local path or the URL of each of `files`, in the same order. */
export function scanTable(
  table: Table,
  files: LakeFile[],
  paths: string[],
  cloud?: CloudOptions,
): LazyFrame {
  const typeOf = (column: string): pl.DataType => polarsType(table.columns[column]);
  const column = (name: string, values: unknown[]): pl.Series =>
    pl.Series(name, values.map((value) => value === null ? null : String(value)), pl.String)
      .cast(typeOf(name));
  if (!files.length) return emptyFrame(table.columns).lazy();
  if (!table.partitionBy.length) return scanPaths(table, paths, false, cloud).drop(PATH);

  // Polars can skip a partition only if it reads the values from the path, so let it where it can.
  // It cannot where the path lacks them (a temporary copy, a shortened name) or has others too (a
  // lake below a folder such as `env=prod`). For those files the values are joined on by path.
  const parts = files.map((file, n) => (
    { file, path: paths[n].replaceAll(sep, "/"), values: partitionValues(table, file) }
  ));
  const groups = Map.groupBy(
    parts,
    ({ file, path, values }) =>
      !file.partition && hiveFolders(path) === hiveFolders(file.key) &&
      !Object.values(values).includes(NULL_PARTITION),
  );
  return pl.concat(
    [...groups].map(([byPath, members]) => {
      const own = members.map(({ path }) => path);
      const rows = scanPaths(table, own, byPath, cloud);
      if (byPath) return rows;
      const known = pl.DataFrame([
        pl.Series(PATH, own, pl.String),
        ...table.partitionBy.map((name) => column(name, members.map(({ values }) => values[name]))),
      ]);
      return rows.join(known.lazy(), { on: PATH, how: "left" });
    }).map((rows) => rows.select(...columnsOf(table))),
  );
}
