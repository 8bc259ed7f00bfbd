/** Accounts for every record that Spark read: what each file held, and what was rejected. */
import type { Kind, Reason } from "../extract/kinds.ts";
import type { Reject, RejectLimit } from "../extract/tally.ts";
import { filesOf, recordColumns, recordsOf } from "./records.ts";
import { cached, filesView, is, locationOf, noted, pattern, view, writeFolder } from "./sql.ts";

/** A row of `report/inputs`. Spark leaves out what is null. */
export interface InputRow {
  kind: Kind["name"];
  source: string;
  bytes: number;
  modified: number;
  kept: number;
  other: number;
  fast: number;
  /** Days since 1970. */
  days: number[];
  rejected?: Partial<Record<Reason, number>>;
  unreadable?: string;
  windows_1252: boolean;
  untyped: boolean;
  /** Indexes into `UNITS`. */
  units: number[];
}

/** A row of `report/findings`. */
export type FindingRow =
  | { kind: Kind["name"]; extra_key: string; records: number }
  | Pick<Reject, "file" | "line" | "detail">;

/** How a file starts that is compressed under another name, UTF-16, or no text at all. */
const NOT_TEXT = String.raw`\A(?:\x28\xb5\x2f\xfd|\xff\xfe|\xfe\xff|BZh\d|PAR1|\xfd7zXZ)|` +
  String.raw`\A[^\n]{0,8}[\x00-\x08\x0e-\x1f]`;

/** Tasks read blocks of a file, so a line's number takes the lines of the blocks before it. */
function rejectsOf({ name }: Kind): string {
  return `
WITH blocks AS (
  SELECT source, block, bool_or(detail IS NOT NULL) AS has_rejects,
    sum(sum(lines)) OVER (PARTITION BY source ORDER BY block) - sum(lines) AS lines_before
  FROM ${name}_records GROUP BY source, block
), numbered AS (
  SELECT source, reason, detail, text,
    lines_before - lines_within + (sum(lines) OVER so_far) + ${name === "songs" ? 1 : 0} AS line,
    block > 0 OR bool_or(bare AND reason != 'none' AND NOT empty_array) OVER so_far AS among_objects,
    empty_array
  FROM (SELECT *, coalesce(${is("text", String.raw`\[\s*\]`)}, false) AS empty_array
    FROM ${name}_records)
  JOIN blocks USING (source, block) WHERE has_rejects
  WINDOW so_far AS (PARTITION BY source, block ORDER BY position, piece_number)
)
SELECT source AS file, line, reason, detail, text FROM numbered
WHERE detail IS NOT NULL AND (among_objects OR NOT empty_array)`;
}

function inputsOf({ name }: Kind): string {
  return `
SELECT '${name}' AS kind, source, bytes, modified, kept, other, fast, days, rejected,
  if(not_text, 'it is not UTF-8 text, or is compressed without the suffix .gz', unreadable)
    AS unreadable, windows_1252, untyped, units
FROM (
  SELECT source, 
    count_if(reason = 'kept') AS kept, count_if(reason = 'other') AS other, count_if(fast) AS fast,
    collect_set(${name === "logs" ? "ts div 86400000" : "bigint(NULL)"}) AS days,
    min(unreadable) AS unreadable, bool_or(windows_1252) AS windows_1252,
    bool_or(untyped) AS untyped, collect_set(unit) AS units
  FROM ${name}_records GROUP BY source
) LEFT JOIN (
  SELECT file AS source, map_from_entries(collect_list(struct(reason, records))) AS rejected,
    bool_or(not_text) AS not_text
  FROM (
    SELECT file, reason, count(*) AS records,
      bool_or(line = 1 AND text RLIKE ${pattern(NOT_TEXT)}) AS not_text
    FROM ${name}_rejects GROUP BY file, reason
  ) GROUP BY file
) USING (source) LEFT JOIN (
  SELECT ${locationOf("path")} AS source,
    length AS bytes, unix_millis(modificationTime) AS modified
  FROM ${name}_listing
) USING (source)`;
}

export interface InputFolder {
  root: string;
  /** Whether any file is there. Spark fails on a folder that is gone. */
  present: boolean;
}

/** Makes the views `songs_records` and `songs_rejects`, or those of the logs. */
export function readInput(kind: Kind, { root, present }: InputFolder, folder: string): string[] {
  const location = `${folder}/work/${kind.name}`;
  const columns = recordColumns(kind);
  const none = (columns: string): string =>
    `SELECT inline(from_json('[]', 'array<struct<${columns}>>'))`;
  const [first, ...files] = present
    ? filesOf(kind, root)
    : [view(`${kind.name}_listing`, none("path string, length long, modificationTime timestamp"))];
  return [
    noted(`Read the ${kind.name}, and judge each record`, first),
    ...files,
    writeFolder(location, "parquet", present ? recordsOf(kind, root) : none(columns)),
    filesView(`${kind.name}_records`, { format: "parquet", location, columns }),
    cached(`${kind.name}_rejects`, rejectsOf(kind)),
  ];
}

function findingsOf(kinds: Kind[]): string {
  const extraKeys = kinds.map(({ name }) =>
    `(SELECT '${name}', extra_key, count(*), NULL, NULL, NULL
  FROM ${name}_records LATERAL VIEW explode(extra_keys) AS extra_key
  GROUP BY extra_key ORDER BY 3 DESC, 2 LIMIT 100)`
  );
  return [
    `(SELECT NULL AS kind, NULL AS extra_key, NULL AS records, file, line, detail
  FROM rejects ORDER BY file, line LIMIT 5)`,
    ...extraKeys,
  ].join("\nUNION ALL ");
}

/** Reports on the input, and ends the script if the run is bound to fail. */
export function accountFor(kinds: Kind[], limit: RejectLimit, folder: string): string[] {
  const ofBoth = (query: (kind: Kind) => string): string => kinds.map(query).join("\nUNION ALL ");
  const allowed = "count" in limit
    ? `rejected <= ${limit.count}`
    : `rejected * 100 <= (rejected + others) * ${limit.percent}D`;
  return [
    view("rejects", ofBoth(({ name }) => `SELECT * FROM ${name}_rejects`)),
    noted("What each file held", cached("inputs", ofBoth(inputsOf))),
    writeFolder(`${folder}/report/findings`, "json", findingsOf(kinds)),
    writeFolder(`${folder}/report/inputs`, "json", "SELECT * FROM inputs"),
    `SELECT assert_true(unreadable IS NULL, 'Spark cannot read ' || unreadable),
  assert_true(${allowed}, 'Too many records were rejected: ' || rejected)
FROM (
  SELECT min(source || ': ' || unreadable) AS unreadable, coalesce(sum(kept + other), 0) AS others
  FROM inputs
) CROSS JOIN (SELECT count(*) AS rejected FROM rejects)`,
  ];
}
