/**
 * Reads rows of the state again with another field mapping, with no input file. Each row's record is
 * put together from its columns and its `extra`, and passes the same value rules as any other.
 *
 * Two rules keep a row from losing anything. A column keeps its value if the record has none of its
 * new paths, and a value that no column reads any more goes back into `extra`.
 */
import type { DataType } from "nodejs-polars";
import { INPUT_SCHEMAS, type InputName } from "../../lake/manifest/sources.ts";
import { UNKNOWN_RECORD } from "../../lake/migrations/old_state.ts";
import { stateMapping } from "../../lake/state/state_files.ts";
import type { FieldMapping } from "../../mapping/field_mapping.ts";
import { EXTRA_COLUMN, normalizeKey, READ_FROM_COLUMN } from "../../mapping/input_schema.ts";
import { columnValues, type DataFrame, pl, textSeries } from "../../support/columns/polars.ts";
import { FieldLookup, type WantedField } from "../decode/field_lookup.ts";
import type { JsonNode } from "../decode/json_node.ts";
import { unquote } from "../decode/json_scanner.ts";
import { type Claim, leftoversOf } from "../decode/leftovers.ts";
import { follow, membersOf } from "../decode/members.ts";
import { tokenOf, valuesOf } from "../decode/record_values.ts";
import { Ambiguous, BadCellError, type CellReader, CellReaders } from "../formats/csv_values.ts";
import { toJsonLine } from "../formats/records.ts";
import { UndecodableError } from "../limits.ts";
import { type Origin, type Origins, parseOrigins, storedRecord } from "./stored_record.ts";

/** Why a row could not be brought up to date. */
export type Obstacle = "unknown" | "time" | "unfit";

export interface Remapped {
  /** The same frame, if no row has changed. */
  rows: DataFrame;
  /** For each row, what kept it from getting all that the mapping would give. */
  obstacles: (Obstacle | null)[];
}

type Texts = (string | null)[];

interface SourceCells {
  all: CellReaders;
  byField: Map<WantedField, CellReader>;
}

const MAX_CACHED_ORIGINS = 1000;

/** A field's index, the value of a record that it reads, and that value's JSON text. */
type Found = [index: number, member: JsonNode, token: string];

/** Returns `undefined` for a cell of CSV with no certain value, or a value too large to search. */
function unlessUnreadable<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof UndecodableError || error instanceof BadCellError)) throw error;
  }
}

/** Whether a kept text is an object or an array, which its column has as JSON. */
function isContainer(text: string): boolean {
  try {
    return /^[[{]/.test(text) && !!JSON.parse(text);
  } catch {
    return false;
  }
}

class Remapper {
  /** The values of the columns that have been looked at, as text. */
  #texts = new Map<string, Texts>();
  #altered = new Set<string>();
  #textColumns: Set<string>;
  #lookup: FieldLookup;
  /** The columns with a usual key that may be needed to put a record together, and those keys. */
  #usualKeys: [column: string, Origin][];
  #origins = new Map<string, Origins>();
  /** By source, the readers of its cells. They learn its conventions, as when it was first read. */
  #cells?: Map<string, SourceCells>;

  constructor(
    private readonly rows: DataFrame,
    name: InputName,
    mapping: FieldMapping,
    private readonly columns: string[],
  ) {
    const schema = INPUT_SCHEMAS[name];
    this.#lookup = new FieldLookup(schema, stateMapping(schema, mapping));
    const types = Object.entries(rows.schema);
    this.#textColumns = new Set(
      types.flatMap(([name, type]) => pl.String.equals(type as DataType) ? name : []),
    );
    const roots = this.#lookup.wanted.filter(({ column }) => columns.includes(column))
      .map(({ key, path }) => normalizeKey(path ?? key).split(".")[0]);
    this.#usualKeys = schema.fields.filter(({ key, column }) =>
      rows.columns.includes(column) &&
      (columns.includes(column) || roots.includes(normalizeKey(key)))
    ).map(({ key, column }) => [column, { path: key }]);
  }

  #textsOf(column: string): Texts {
    let texts = this.#texts.get(column);
    if (texts) return texts;
    texts = columnValues(this.rows.select(pl.col(column).cast(pl.String)), column);
    this.#texts.set(column, texts);
    return texts;
  }

  #set(column: string, row: number, text: string | null): void {
    const texts = this.#textsOf(column);
    if (texts[row] !== text) this.#altered.add(column);
    texts[row] = text;
  }

  result(): DataFrame {
    const { schema } = this.rows;
    return [...this.#altered].reduce(
      (rows, name) =>
        rows.withColumn(textSeries(name, this.#textsOf(name)).cast(schema[name], true)),
      this.rows,
    );
  }

  /** The JSON text of a column's value. */
  #tokenOf(column: string, text: string): string {
    if (column.endsWith(":boolean")) return String(text === "1");
    return this.#textColumns.has(column) && !(column.endsWith(":string") && isContainer(text))
      ? JSON.stringify(text)
      : text;
  }

  /** The columns of a row that have a value and may matter, each with where that came from. */
  #valuesAt(row: number, { byColumn }: Origins): Map<string, Required<Origin>> {
    const values = new Map<string, Required<Origin>>();
    const usual = this.#usualKeys.filter(([column]) => !byColumn.has(column));
    for (const [column, { path, token }] of [...byColumn, ...usual]) {
      const text = this.#textsOf(column)[row];
      if (text !== null) values.set(column, { path, token: token ?? this.#tokenOf(column, text) });
    }
    return values;
  }

  /** Makes readers that know all that any row tells of its file's dialect. */
  #cellReaders(): Map<string, SourceCells> {
    const cells = new Map<string, SourceCells>();
    const pairs = this.rows.select("source", READ_FROM_COLUMN).unique({ maintainOrder: true });
    for (const [source, readFrom] of pairs.rows()) {
      const dialect = readFrom && readFrom !== UNKNOWN_RECORD && parseOrigins(readFrom).dialect;
      if (!dialect) continue;
      cells.getOrInsertComputed(source, () => ({
        all: new CellReaders(dialect.split("\n")[0], () => {}),
        byField: new Map(),
      })).all.learn(dialect);
    }
    return cells;
  }

  /** Reads a cell of CSV as `csv.ts` does for a column that a field names. */
  #cellToken(row: number, token: string, field: WantedField): string {
    if (token[0] !== '"') return token;
    const { all, byField } = (this.#cells ??= this.#cellReaders()).get(
      this.#textsOf("source")[row]!,
    )!;
    const read = byField.getOrInsertComputed(field, () => all.readerFor(field.name, field, false));
    const cell = read(unquote(token), row);
    if (!(cell instanceof Ambiguous)) return toJsonLine(cell);
    const value = cell.resolve();
    if (value === undefined) throw cell.error();
    return toJsonLine(value);
  }

  /** Brings one row up to date, and returns what was in the way, if anything. */
  remap(row: number): Obstacle | null {
    const [extra, readFrom] = [EXTRA_COLUMN, READ_FROM_COLUMN].map((one) =>
      this.#textsOf(one)[row]
    );
    const isKnown = readFrom !== UNKNOWN_RECORD;
    if (!isKnown && !extra) return "unknown";
    if (this.#origins.size >= MAX_CACHED_ORIGINS) this.#origins.clear();
    const origins = this.#origins.getOrInsertComputed((isKnown && readFrom) || "{}", parseOrigins);
    const old = isKnown ? this.#valuesAt(row, origins) : new Map<string, Required<Origin>>();
    // Of two columns with the same path, the one with text has more of what the record had.
    const isText = ({ token }: Required<Origin>): number => Number(token[0] === '"');
    const record = storedRecord(extra, [...old.values()].sort((a, b) => isText(b) - isText(a)));
    const obstacle = this.#read(row, record, old, origins);
    if (isKnown) return obstacle;
    this.#set(READ_FROM_COLUMN, row, UNKNOWN_RECORD);
    return "unknown";
  }

  /** Returns the values at the new paths with their JSON texts, and whether all could be read. */
  #find(row: number, record: JsonNode, { dialect }: Origins): [Found[], isWhole: boolean] {
    const { wanted } = this.#lookup;
    const members = unlessUnreadable(() => membersOf(record, this.#lookup).values);
    const found = (members ?? []).filter(([index]) => this.columns.includes(wanted[index].column))
      .map(([index, member]) =>
        unlessUnreadable((): Found => {
          const token = tokenOf(member);
          const isCell = dialect && member.parent === record;
          return [index, member, isCell ? this.#cellToken(row, token, wanted[index]) : token];
        })
      );
    return [found.filter((one) => !!one), !!members && found.every(Boolean)];
  }

  #read(
    row: number,
    record: JsonNode,
    old: Map<string, Required<Origin>>,
    origins: Origins,
  ): Obstacle | null {
    const lookup = this.#lookup;
    const { wanted, markerIndex, pageIndex } = lookup;
    const { byColumn, dialect } = origins;
    const [found, isWhole] = this.#find(row, record, origins);
    const { row: values, causes, shortfalls, empty } = valuesOf(
      found.map(([index, member]) => [index, member]),
      lookup,
      (member, field) => found.find(([n, one]) => one === member && wanted[n] === field)![2],
    );
    const textOf = (index: number): string | null =>
      causes[index] || values[index] === null ? null : String(values[index]);

    // A time or a song's id decides where its row is stored, so it never changes.
    const fixed = lookup.columns.find(({ required }) => required)!;
    const hasMoved = this.columns.includes(fixed.column) &&
      textOf(fixed.columnIndex) !== this.#textsOf(fixed.column)[row];
    let claims: Claim[] = found.map(([index, value]) => ({ index, field: wanted[index], value }))
      .filter(({ field }) => !hasMoved || field.column !== fixed.column);
    const reread = new Set(claims.map(({ field }) => field.columnIndex));
    const page = reread.has(pageIndex)
      ? textOf(pageIndex)
      : pageIndex >= 0 && this.#textsOf("page")[row];
    const isPlay = pageIndex < 0 || (!!page && lookup.isPlay(page));
    const isRejected = (index: number): boolean =>
      !!causes[index] && !lookup.columns[index].lenient && (isPlay || index === markerIndex);
    // Its file would have had this record rejected. The row stays, without these values.
    const rejected = new Set([...reread].filter(isRejected));
    claims = claims.filter(({ field }) => !rejected.has(field.columnIndex));
    for (const index of reread.difference(rejected)) {
      this.#set(lookup.columns[index].column, row, textOf(index));
    }

    for (const [column, { path }] of old) {
      const field = lookup.columns.find((one) => one.column === column);
      if (!field) this.#set(column, row, null);
      if (!field || claims.some((claim) => claim.field.column === column)) continue;
      const origin = byColumn.get(column);
      shortfalls[field.columnIndex] = origin?.token ? "hashed" : undefined;
      const same = { ...field, path: origin?.path, hasFallback: false };
      for (const value of follow(record, normalizeKey(path))) {
        claims.push({ index: field.columnIndex, field: same, value });
      }
    }
    const isEmpty = (claim: number): boolean => empty.has(claims[claim].index);
    const texts = leftoversOf(record, claims, lookup.dropped, isEmpty, shortfalls, dialect);
    this.#set(EXTRA_COLUMN, row, texts.extra);
    this.#set(READ_FROM_COLUMN, row, texts.readFrom);
    return hasMoved ? "time" : rejected.size || !isWhole ? "unfit" : null;
  }
}

/** Reads these `columns` of the state again, by a new mapping, and drops the keys that it drops. */
export function remapRows(
  rows: DataFrame,
  name: InputName,
  mapping: FieldMapping,
  columns: string[],
): Remapped {
  const remapper = new Remapper(rows, name, mapping, columns);
  const first = Array.from({ length: rows.height }, (_, row) => remapper.remap(row));
  // A later cell of CSV may have shown how an earlier one is to be read.
  const obstacles = first.map((obstacle, row) =>
    obstacle === "unfit" ? remapper.remap(row) : obstacle
  );
  return { rows: remapper.result(), obstacles };
}
