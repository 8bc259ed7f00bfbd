/**
 * Prepares Polars frames for a query: loads a lake's table for a named analysis, filters a frame to
 * a period, and makes a caller's own frame available to SQL.
 */
import pl from "nodejs-polars";
import { readableDataset } from "../lake/dataset.ts";
import type { LakeReader } from "../lake/reading.ts";
import { idColumns } from "../mapping/field_mapping.ts";
import { int64, type LazyFrame } from "../support/columns/polars.ts";
import type { Spool } from "../support/storage/spool.ts";
import { tableList } from "../tables/all_tables.ts";
import { timeColumnOf } from "../tables/schema.ts";
import { filesInPeriod, type Period } from "./period.ts";
import { scanDataset } from "./scan_table.ts";
import type { Expression, ScanFilters } from "./sql/planned_scans.ts";
import { readParquet, type SqlTable } from "./sql/sql_table.ts";

/**
 * Keeps a frame's rows in a period, by `start_time` or else by the time column of the table that
 * the frame is named for. A frame with neither is returned as it is. For a frame that replaces a
 * model that is built by day, `byDay` names the column.
 */
export function filterToPeriod(
  frame: LazyFrame,
  name: string,
  { start, end }: Period,
  byDay?: string,
): LazyFrame {
  const { columns } = frame;
  const declared = tableList({}).filter((table) => table.name === name).map(timeColumnOf);
  const time = [...byDay ? [byDay] : [], "start_time", ...declared].find((column) =>
    columns.includes(column)
  );
  if (!time) return frame;
  // A frame that is made from a model has dates, or microseconds.
  const ms = pl.col(time).cast(pl.Datetime("ms", "UTC")).cast(pl.Int64);
  const conditions = [
    ...start === undefined ? [] : [ms.gtEq(int64(start))],
    ...end === undefined ? [] : [ms.lt(int64(end))],
  ];
  if (columns.includes("year") && columns.includes("month")) {
    // Filter on the partition columns too, so that the files of other months are not even opened.
    const month = pl.col("year").mul(int64(12)).add(pl.col("month"));
    const monthOf = (at: number): pl.Expr =>
      int64(new Date(at).getUTCFullYear() * 12 + new Date(at).getUTCMonth() + 1);
    if (start !== undefined) conditions.push(month.gtEq(monthOf(start)));
    if (end !== undefined) conditions.push(month.ltEq(monthOf(end - 1)));
  }
  return conditions.reduce((rows, condition) => rows.filter(condition), frame);
}

/** Returns a table's rows in a period. From S3, the files of that period are downloaded first. */
export async function fetchFrame(
  reader: LakeReader,
  name: string,
  period: Period,
): Promise<LazyFrame> {
  const dataset = readableDataset(reader.manifest, reader.tables[name]);
  const files = filesInPeriod(dataset, period);
  const scan = scanDataset({ ...dataset, files }, await reader.paths(files));
  const rows = filterToPeriod(scan, name, period);
  const hasTracks = name === "songplays" && idColumns(reader.manifest.options).includes("track_id");
  return hasTracks ? withCatalogNames(reader, rows) : rows;
}

/** A service that logs only track ids gives no names, so those come from the catalog, or are the id. */
async function withCatalogNames(reader: LakeReader, plays: LazyFrame): Promise<LazyFrame> {
  const titles = (await fetchFrame(reader, "songs", {})).select(
    "song_id",
    pl.col("title").alias("song title"),
  );
  const names = (await fetchFrame(reader, "artists", {})).select(
    "artist_id",
    pl.col("name").alias("artist name"),
  );
  return plays.join(titles, { on: "song_id", how: "left" }).join(names, {
    on: "artist_id",
    how: "left",
  })
    .withColumns(
      pl.col("played_title").fillNull(pl.col("song title")).fillNull(pl.col("track_id")),
      pl.col("played_artist").fillNull(pl.col("artist name")),
    ).drop(["song title", "artist name"]);
}

const COMPARISONS: Record<string, "eq" | "lt" | "ltEq" | "gt" | "gtEq"> = {
  COMPARE_EQUAL: "eq",
  COMPARE_LESSTHAN: "lt",
  COMPARE_LESSTHANOREQUALTO: "ltEq",
  COMPARE_GREATERTHAN: "gt",
  COMPARE_GREATERTHANOREQUALTO: "gtEq",
};

/** Returns the comparisons of `year` or `month` with an integer that a condition requires. */
function partitionComparisons({ type, children, left, right }: Expression): pl.Expr[] {
  if (type === "CONJUNCTION_AND") return children.flatMap(partitionComparisons);
  if (!(type in COMPARISONS) || !["year", "month"].includes(left.column)) return [];
  const { type: constantType, value } = right.value ?? {};
  if (!/INT/.test(constantType?.id) || !Number.isSafeInteger(value)) return [];
  return [pl.col(left.column)[COMPARISONS[type]](int64(value))];
}

/**
 * Returns a filter on `year` and `month` that keeps every row that some scan needs, so that Polars
 * can skip files. Returns undefined if any scan has no simple comparison on those columns.
 */
function partitionFilter(scans: ScanFilters): pl.Expr | undefined {
  const asked = scans.map((conditions) => conditions.flatMap(partitionComparisons));
  if (asked.some((all) => !all.length)) return undefined;
  return asked.map((all) => all.reduce((a, b) => a.and(b))).reduce((a, b) => a.or(b));
}

/** Makes a caller's frame a table in SQL. Its rows are computed only if the statement reads it. */
export async function frameAsSqlTable(frame: LazyFrame, spool: Spool): Promise<SqlTable> {
  async function saved(rows: LazyFrame): Promise<string> {
    const path = spool.next(".parquet");
    await rows.sinkParquet(path, { compression: "snappy" }).collect();
    return `FROM ${readParquet([path])}`;
  }
  return {
    emptyQuery: await saved(frame.head(0)),
    fetch(_, scans) {
      const wanted = partitionFilter(scans);
      return saved(wanted ? frame.filter(wanted) : frame);
    },
  };
}
