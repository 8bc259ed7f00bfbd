/**
 * Finds which columns of a file have the wanted fields. It applies the rules on keys to a sample
 * record, which has each column's number as its value, so there is no second set of rules.
 */
import { normalizeKey } from "../../mapping/input_schema.ts";
import { isNullAt, type SourceColumn, type StructColumn } from "../formats/records.ts";
import { isOperation } from "./change_feed.ts";
import type { FieldLookup } from "./field_lookup.ts";
import { JsonNode } from "./json_node.ts";
import { claimsOf, Leftovers } from "./leftovers.ts";
import type { Members } from "./members.ts";
import { CERTAIN_RECORD, findRecords } from "./wrappers.ts";

/** Each struct on a path has a bit in a number that says which are null in a row. */
const MAX_STRUCTS = 30;
const MAX_CACHED_PATTERNS = 1000;

/** Every column, with the fields of a struct after it. A column's number is its index here. */
export function flattened(columns: SourceColumn[], into: SourceColumn[] = []): SourceColumn[] {
  for (const column of columns) {
    into.push(column);
    if ("fields" in column) flattened(column.fields, into);
  }
  return into;
}

/** A text that is the same for columns that have the same layout. */
export function shapeOf(columns: SourceColumn[]): string {
  const namesOf = (column: SourceColumn): unknown =>
    "fields" in column ? [column.name, ...column.fields.map(namesOf)] : column.name;
  return JSON.stringify(columns.map(namesOf));
}

function hasOperation(node: JsonNode): boolean {
  return node.children ? node.children.some(hasOperation) : isOperation(node);
}

/** What is known of all rows in which the same structs are null. */
export interface RowLayout {
  members: Members;
  /** Its leaves are the numbers of columns. */
  leftovers: Leftovers<number>;
  /** The number of the column of each claim of `leftovers`. */
  claimed: number[];
}

/** The layout of a row in which these structs are null, if its keys alone make it a record. */
function layoutOfSample(
  columns: SourceColumn[],
  nulls: SourceColumn[],
  lookup: FieldLookup,
): RowLayout | undefined {
  const numbers = new Map(flattened(columns).map((column, n) => [column, n]));
  function sampleOf(column: SourceColumn): [string, unknown] {
    if (!("fields" in column)) return [column.name, numbers.get(column)];
    if (nulls.includes(column)) return [column.name, null];
    return [column.name, Object.fromEntries(column.fields.map(sampleOf))];
  }
  const record = JsonNode.of(JSON.stringify(Object.fromEntries(columns.map(sampleOf))));
  const { confidence, node, members } = findRecords(record, lookup);
  if (confidence !== CERTAIN_RECORD || node !== record || hasOperation(record)) return undefined;

  function columnOf({ parent, key }: JsonNode): SourceColumn {
    const siblings = parent === record ? columns : (columnOf(parent!) as StructColumn).fields;
    return siblings.findLast(({ name }) => name === key)!;
  }
  const numberOf = (value: JsonNode): number => numbers.get(columnOf(value))!;
  const claims = claimsOf(members!, lookup);
  return {
    members: members!,
    leftovers: new Leftovers(record, claims, lookup.dropped, numberOf),
    claimed: claims.map(({ value }) => numberOf(value)),
  };
}

/** The columns that any of these paths goes into, and does not end at. */
function entered(columns: SourceColumn[], paths: string[]): SourceColumn[] {
  return columns.flatMap((column) => {
    const prefix = `${normalizeKey(column.name)}.`;
    const inner = paths.filter((path) => path.startsWith(prefix))
      .map((path) => path.slice(prefix.length));
    if (!inner.length) return [];
    return "fields" in column ? [column, ...entered(column.fields, inner)] : [column];
  });
}

export class ColumnLayout {
  /** The layout of a row, by the pattern of its structs that are null. */
  #byPattern = new Map<number, RowLayout | undefined>();

  private constructor(
    private readonly lookup: FieldLookup,
    /** The layout of a row in which no struct is null. */
    readonly whole: RowLayout,
    /** For each column of the batch, the numbers of the file's columns, in order of preference. */
    readonly sources: number[][],
    /** The numbers of the structs that paths go into. */
    private readonly structs: number[],
  ) {}

  /**
   * There is no layout if values could change the answer, as in a wrapper, a change feed, or a path
   * into a list, a map or a text.
   */
  static of(columns: SourceColumn[], lookup: FieldLookup): ColumnLayout | undefined {
    const structs = entered(columns, [...lookup.paths.map(([, path]) => path), ...lookup.dropped]);
    if (structs.length > MAX_STRUCTS || !structs.every((column) => "fields" in column)) return;
    const whole = lookup.recordsPath ? undefined : layoutOfSample(columns, [], lookup);
    if (!whole) return;
    const { members } = whole;
    const hasKeyTwice =
      new Set(members.values.map(([index]) => index)).size < members.values.length;
    // A struct that is itself a field may be like {"$numberLong": "7"}.
    if (hasKeyTwice || members.values.some(([, value]) => value.isObject)) return;
    const sources = lookup.columns.map((): number[] => []);
    for (const [index, { text, start, end }] of members.values) {
      const number = Number(text.bytes.toString("latin1", start, end));
      sources[lookup.wanted[index].columnIndex].push(number);
    }
    const flat = flattened(columns);
    return new ColumnLayout(lookup, whole, sources, structs.map((one) => flat.indexOf(one)));
  }

  /**
   * A row lacks the keys within a struct that is null, and without them it may be no record. This
   * returns the layouts of the first rows, as far as they are records.
   */
  scan(columns: SourceColumn[], rows: number): RowLayout[] {
    if (!this.structs.length) return new Array(rows).fill(this.whole);
    const flat = flattened(columns);
    const structs = this.structs.map((n) => flat[n] as StructColumn);
    const layoutOf = (pattern: number): RowLayout | undefined =>
      layoutOfSample(columns, structs.filter((_, n) => pattern >> n & 1), this.lookup);
    if (this.#byPattern.size > MAX_CACHED_PATTERNS) this.#byPattern.clear();
    const layouts: RowLayout[] = [];
    for (let row = 0; row < rows; row++) {
      let pattern = 0;
      for (let n = 0; n < structs.length; n++) if (isNullAt(structs[n], row)) pattern |= 1 << n;
      const layout = this.#byPattern.getOrInsertComputed(pattern, layoutOf);
      if (!layout) break;
      layouts.push(layout);
    }
    return layouts;
  }
}
