/**
 * Partition pruning: finds the tables and files that a statement needs, so that only those are
 * opened or downloaded. DuckDB plans the statement over empty tables, and the filters in that plan
 * are then tested against each file's partition values. A file is kept whenever there is doubt.
 */
import type { LakeFile } from "../../lake/manifest.ts";
import { partitionValues } from "../../lake/partition_values.ts";
import { type Table, timeColumnOf } from "../../tables/schema.ts";
import { isMonthly } from "../period.ts";
import { type Database, planOnly, quoted } from "./database.ts";
import { editCode, type Node, nodesOf, type Statement } from "./statement.ts";

/** For each scan of a table in the plan, SQL conditions that every row it needs must meet. */
export type ScanFilters = string[][];

function planConditions(text: string | string[] = []): string[] {
  const all = [text].flat();
  // The plan splits conditions at line breaks, even inside a string. An odd number of quotes shows
  // that this happened, and the pieces are then unusable.
  return all.some((line) => line.split("'").length % 2 === 0) ? [] : all;
}

/**
 * Returns whether the plan might show some other column under one of these names. A filter shows
 * the names that the statement chose: by an alias, a pattern of aliases, or the other side of a
 * UNION.
 */
function mayRename(tree: Node, names: string[]): boolean {
  return [...nodesOf(tree)].some((node) =>
    /^(SET_OPERATION_NODE|RECURSIVE_CTE_NODE|PIVOT)$/.test(node.type) ||
    [
      node.alias,
      node.aliases,
      node.column_name_alias,
      node.key,
      node.rename_list?.map(({ value }: Node) => value),
    ].flat().some((name) =>
      typeof name === "string" && (names.includes(name.toLowerCase()) || name.includes("\\"))
    )
  );
}

/**
 * Matches a scan's comparison of one column with constants. It always has the column's real name.
 */
const SIMPLE_COMPARISON = /^\w+([<=>!]| IN )/;

/** Returns the filters of each scan, for every table that the statement reads. */
export async function plannedScans(
  db: Database,
  { sql, tree }: Statement,
  tables: string[],
  /** The columns by which files are chosen. */
  pruningColumns: string[],
): Promise<Map<string, ScanFilters>> {
  if (!tree) {
    const named = tables.filter((name) => sql.toLowerCase().includes(name.toLowerCase()));
    return new Map(named.map((name) => [name, [[]]]));
  }
  await planOnly(db, true);
  const [[, json]] = await db.rows(`EXPLAIN (FORMAT JSON)\n${sql}`)
    .catch((error: unknown) => db.connection.prepare(sql).then(() => Promise.reject(error)));
  await planOnly(db, false);
  const renamed = mayRename(tree, [...pruningColumns, "_day", "_key"]);
  const scansByTable = new Map<string, ScanFilters>();
  function visit({ name, extra_info: info, children }: Node, above: string[]): void {
    if (info?.Table) {
      const table = info.Table.replace(/^memory\.main\./, "").replace(/^"(.*)"$/, "$1");
      const own = planConditions(info.Filters).map((condition) =>
        condition.replace(/^optional: /, "")
      );
      scansByTable.getOrInsert(table, []).push(
        renamed ? own.filter((condition) => SIMPLE_COMPARISON.test(condition)) : [...own, ...above],
      );
    }
    for (const child of children) {
      visit(child, name === "FILTER" ? planConditions(info.Expression) : []);
    }
  }
  for (const root of JSON.parse(json)) visit(root, []);
  return scansByTable;
}

/** Calls that return the same value during pruning as when the statement runs. */
const DETERMINISTIC_CALLS =
  /^(CAST|row|year|month|day|make_date|contains|prefix|suffix|lower|upper|IN|AND|OR|NOT)$/;

function datePartsOf(time: string): RegExp {
  return new RegExp(`CAST\\(${time} AS DATE\\)|"(?:year|month|day)"\\(${time}\\)`, "g");
}

/**
 * Rewrites a condition on rows as one on a partition and a `_day` in it. The result is true
 * whenever the original could be true of a row on that day. `time` is the time column.
 */
function partitionCondition(condition: string, time: string): string {
  let deterministic = true;
  const loosened = editCode(
    condition.replace(datePartsOf(time), (it) => it.replace(time, "_day")),
    (code, parts) => {
      const calls = [...code.matchAll(/(?:§(\d+)§|(\w+))\(/g)];
      deterministic = calls.every(([, n, name]) =>
        DETERMINISTIC_CALLS.test(name ?? parts[Number(n)].slice(1, -1))
      );
      // Only a scan's own comparisons have no spaces, and they are never negated.
      return code.replace(new RegExp(`\\b${time}>=?`, "g"), "_day + INTERVAL 1 DAY > ")
        .replace(new RegExp(`\\b${time}<`, "g"), "_day<")
        .replace(new RegExp(`\\b${time}=(§\\d+§)`, "g"), "_day = $1::TIMESTAMPTZ::DATE");
    },
  );
  return deterministic ? loosened : "true";
}

/** Returns the files in which some scan could find a row. */
export async function filesNeeded(
  db: Database,
  table: Table,
  files: LakeFile[],
  scans: ScanFilters,
): Promise<LakeFile[]> {
  const time = timeColumnOf(table);
  const pruningColumns = [...table.partitionBy, ...isMonthly(table) ? [time] : []];
  const useful = scans.map((conditions) =>
    conditions.filter((condition) => pruningColumns.some((column) => condition.includes(column)))
  );
  if (useful.some((conditions) => !conditions.length)) return files;

  const keys = files.map((file) => JSON.stringify(partitionValues(table, file)));
  const columns = table.partitionBy.map((name) =>
    `(_key ->> '${name}')::${table.columns[name] === "string" ? "TEXT" : "INT"} AS ${quoted(name)}`
  );
  const first = "make_timestamptz(year, month, 1, 0, 0, 0)";
  const days = isMonthly(table) && useful.flat().some((condition) => condition.includes(time))
    ? `, unnest(range(${first}, ${first} + INTERVAL 1 MONTH, INTERVAL 1 DAY)) AS _day`
    : "";
  const partitions = `SELECT *${days} FROM (SELECT _key, ${columns}
    FROM unnest(from_json($1::VARCHAR, '["VARCHAR"]')) AS keys(_key))`;
  const distinct = [...new Set(keys)];
  const needed = new Set<string>();
  async function partitionsMeeting(conditions: string[], among: string[]): Promise<string[]> {
    const where = conditions.map((condition) => `(${partitionCondition(condition, time)})`).join(
      " AND ",
    );
    const sql = `SELECT DISTINCT _key FROM (${partitions}) WHERE ${where}`;
    const found = await db.rows(sql, JSON.stringify(among)).catch(() => undefined);
    if (found) return found.flat();
    // A condition that is also about other columns does not bind, and rules nothing out.
    if (conditions.length > 1) {
      for (const one of conditions) {
        among = await partitionsMeeting([one], among);
      }
    }
    return among;
  }
  for (const conditions of useful) {
    for (const key of await partitionsMeeting(conditions, distinct)) needed.add(key);
  }
  return files.filter((_, n) => needed.has(keys[n]));
}
