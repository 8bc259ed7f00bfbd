/** Tables as Polars frames: the lake's own, and those that a caller hands to `query`. */
import pl from "nodejs-polars";
import { int64, type LazyFrame } from "../columns/polars.ts";
import type { LakeReader } from "../lake/reading.ts";
import type { Spool } from "../storage/spool.ts";
import { filesIn, type Period, TIME } from "./period.ts";
import { scanTable } from "./scan_table.ts";
import type { Scans } from "./sql/needs.ts";
import { readParquet, type Source } from "./sql/source.ts";

/** A frame's rows in a period. */
export function during(frame: LazyFrame, { start, end }: Period): LazyFrame {
  const { columns } = frame;
  if (!columns.includes(TIME)) return frame;
  const ms = pl.col(TIME).cast(pl.Int64);
  const conditions = [
    ...start === undefined ? [] : [ms.gtEq(int64(start))],
    ...end === undefined ? [] : [ms.lt(int64(end))],
  ];
  if (columns.includes("year") && columns.includes("month")) {
    // Said of the partition columns too, so that other months are not even opened.
    const month = pl.col("year").mul(int64(12)).add(pl.col("month"));
    const monthOf = (time: number): pl.Expr =>
      int64(new Date(time).getUTCFullYear() * 12 + new Date(time).getUTCMonth() + 1);
    if (start !== undefined) conditions.push(month.gtEq(monthOf(start)));
    if (end !== undefined) conditions.push(month.ltEq(monthOf(end - 1)));
  }
  return conditions.reduce((rows, condition) => rows.filter(condition), frame);
}

/** Fetches a table's files of a period. */
export async function fetchFrame(
  reading: LakeReader,
  name: string,
  period: Period,
): Promise<LazyFrame> {
  const table = reading.tables[name];
  const files = filesIn(reading.manifest, table, period);
  return during(scanTable(table, files, await reading.paths(files)), period);
}

const SIGNS = { "=": "eq", "<": "lt", "<=": "ltEq", ">": "gt", ">=": "gtEq" } as const;

/** What every scan asks of `year` and `month` in plain comparisons, by which Polars skips files. */
function wantedBy(scans: Scans): pl.Expr | undefined {
  const asked = scans.map((conditions) =>
    conditions.filter((condition) => /^((year|month)[<=>]+\d+( AND |$))+$/.test(condition))
      .flatMap((condition) => [...condition.matchAll(/(\w+)([<=>]+)(\d+)/g)])
      .map(([, column, sign, value]) =>
        pl.col(column)[SIGNS[sign as keyof typeof SIGNS]](int64(Number(value)))
      )
  );
  if (asked.some((all) => !all.length)) return undefined;
  return asked.map((all) => all.reduce((a, b) => a.and(b))).reduce((a, b) => a.or(b));
}

/** A caller's frame as a table in SQL. It is computed only if the statement reads it. */
export async function frameSource(frame: LazyFrame, spool: Spool): Promise<Source> {
  async function saved(rows: LazyFrame): Promise<string> {
    const path = spool.next(".parquet");
    await rows.sinkParquet(path, { compression: "snappy" }).collect();
    return `FROM ${readParquet([path])}`;
  }
  return {
    empty: await saved(frame.head(0)),
    deciding: ["year", "month"],
    fetch(_, scans) {
      const wanted = wantedBy(scans);
      return saved(wanted ? frame.filter(wanted) : frame);
    },
  };
}
