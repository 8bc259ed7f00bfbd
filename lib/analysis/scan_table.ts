/**
 * Scans a dataset as a Polars lazy frame. It reads exactly the dataset's files, and never whatever
 * else is in its folder.
 */
import pl from "nodejs-polars";
import { Buffer } from "node:buffer";
import { sep } from "node:path";
import { columnsInFiles, type Dataset } from "../lake/dataset.ts";
import { NULL_PARTITION } from "../lake/partition_names.ts";
import { partitionValues } from "../lake/partition_values.ts";
import type { ColumnType } from "../support/columns/batch.ts";
import { emptyFrame, type LazyFrame, polarsType } from "../support/columns/polars.ts";
import { HIVE_TYPES } from "../tables/schema.ts";

type CloudOptions = Record<string, string>;

const PATH = "_path";

/** Returns the `name=value` folders of a path, from which Polars reads partition values. */
function hiveFolders(path: string): string {
  return path.split("/").filter((name) => name.includes("=")).join("/");
}

/** The declared type of each column of a built-in table. */
function declaredTypes({ columns }: Dataset): Record<string, ColumnType> {
  const declared = Object.keys(HIVE_TYPES) as ColumnType[];
  return Object.fromEntries(
    [...columns].map(([name, type]) => [name, declared.find((one) => HIVE_TYPES[one] === type)!]),
  );
}

function scanPaths(
  table: Dataset,
  paths: string[],
  hive: boolean,
  cloud?: CloudOptions,
): LazyFrame {
  const types = declaredTypes(table);
  const schemaOf = (columns: string[]): Record<string, pl.DataType> =>
    Object.fromEntries(columns.map((column) => [column, polarsType(types[column])]));
  const first = pl.scanParquet(paths[0], {
    glob: false,
    schema: schemaOf(columnsInFiles(table)), // or Polars would open the first file to learn it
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

/** `paths` has the local path or the URL of each of the dataset's files, in the same order. */
export function scanDataset(dataset: Dataset, paths: string[], cloud?: CloudOptions): LazyFrame {
  const { files, partitionBy } = dataset;
  if (dataset.isModel) {
    // A model has more types than a table can declare, so Polars learns them from its first file.
    const options = { glob: false, hivePartitioning: false, cloudOptions: cloud };
    return withPaths(pl.scanParquet(paths[0], options), paths);
  }
  const types = declaredTypes(dataset);
  const column = (name: string, values: unknown[]): pl.Series =>
    pl.Series(name, values.map((value) => value === null ? null : String(value)), pl.String)
      .cast(polarsType(types[name]));
  if (!files.length) return emptyFrame(types).lazy();
  if (!partitionBy.length) return scanPaths(dataset, paths, false, cloud).drop(PATH);

  // Polars can skip a partition only if it reads the values from the path, so let it where it can.
  // It cannot where the path lacks them (a temporary copy, a shortened name) or has others too (a
  // lake below a folder such as `env=prod`). For those files the values are joined on by path.
  const parts = files.map((file, n) => (
    { file, path: paths[n].replaceAll(sep, "/"), values: partitionValues(dataset, file) }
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
      const rows = scanPaths(dataset, own, byPath, cloud);
      if (byPath) return rows;
      const known = pl.DataFrame([
        pl.Series(PATH, own, pl.String),
        ...partitionBy.map((name) => column(name, members.map(({ values }) => values[name]))),
      ]);
      return rows.join(known.lazy(), { on: PATH, how: "left" });
    }).map((rows) => rows.select(...dataset.columns.keys())),
  );
}
