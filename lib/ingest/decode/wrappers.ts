/**
 * Finds the records in a JSON value, which may be a record itself or a wrapper that a log shipper
 * has put around records, such as `{"Records": [...]}` or `{"log": "{...}"}`.
 *
 * Only keys decide. An object is certainly a record if it has the marker, which is the key that
 * every record has, and one more of the input schema's distinctive keys. It is then not searched
 * further.
 */
import { normalizeKey, recordsKey } from "../../mapping/input_schema.ts";
import { printable } from "../../support/text.ts";
import { UndecodableError } from "../limits.ts";
import type { FieldLookup } from "./field_lookup.ts";
import type { JsonNode } from "./json_node.ts";
import { type Members, membersOf } from "./members.ts";
import { judgePiece } from "./pieces.ts";

const MAX_LAYERS = 16;
const NO_MEMBERS: Members = { values: [], extraKeys: [], distinctiveKeys: 0, hasMarker: false };

/** The levels of confidence that a value is a record or contains one, in rising order. */
export const NOT_RECORD = 0;
/** It is a payload that is cut or cannot be unpacked, and shows none of a record's keys. */
const BROKEN_PAYLOAD = 1;
/** It has a record's keys, but lacks the marker. */
const MAYBE_RECORD = 2;
/** It has a record's keys, but is broken. */
const BROKEN_RECORD = 3;
export const CERTAIN_RECORD = 4;

const CONFIDENCE_IN_PIECE = { record: BROKEN_RECORD, json: BROKEN_PAYLOAD, text: NOT_RECORD };

/** Where the records in a value are. */
export interface SearchResult {
  confidence: number;
  /** The record, or the parent of `items`, or the whole value if there is no record in it. */
  node: JsonNode;
  /** Set if `node` is an object. */
  members?: Members;
  /** Set if `node` holds several records, with a result for each. */
  items?: SearchResult[];
  /** Set if several members could each be the record: their paths. */
  ambiguousPaths?: string[];
}

/** Judges an object by its own keys, without searching its members. */
function judgeObject(node: JsonNode, lookup: FieldLookup): SearchResult {
  if (lookup.anyKeys) {
    const confidence = membersOnPath(node, lookup) ? NOT_RECORD : CERTAIN_RECORD;
    return { confidence, node, members: NO_MEMBERS };
  }
  const members = membersOf(node, lookup);
  if (members.distinctiveKeys < 2) return { confidence: NOT_RECORD, node, members };
  return { confidence: members.hasMarker ? CERTAIN_RECORD : MAYBE_RECORD, node, members };
}

/**
 * Returns the members that lie on the path given by `--field events=PATH` or `--field songs=PATH`.
 * Returns `undefined` if there is no such path, or if the object is already at its end.
 */
function membersOnPath(object: JsonNode, { recordsPath }: FieldLookup): JsonNode[] | undefined {
  const keysOf = ({ path }: JsonNode): string[] => path ? normalizeKey(path).split(".") : [];
  if (!recordsPath || keysOf(object).length >= recordsPath.length) return undefined;
  return object.open().filter((member) =>
    keysOf(member).every((key, n) =>
      n >= recordsPath.length || recordsPath[n] === key || recordsPath[n] === "*"
    )
  );
}

function searchObject(node: JsonNode, lookup: FieldLookup, layers: number): SearchResult {
  const own = judgeObject(node, lookup);
  const onPath = membersOnPath(node, lookup);
  if (!onPath && own.confidence === CERTAIN_RECORD) return own;
  const inner = (onPath ?? node.open()).map((member) => findRecords(member, lookup, layers + 1))
    .filter(({ confidence }) => confidence > (onPath ? NOT_RECORD : own.confidence));
  const confidence = maxConfidence(inner);
  if (onPath && inner.length > 1) return { confidence, node, items: inner };
  const best = inner.filter((found) => found.confidence === confidence);
  if (best.length < 2) return best[0] ?? own;
  if (confidence === CERTAIN_RECORD) {
    return { confidence, node, ambiguousPaths: best.map(({ node }) => node.path) };
  }
  return confidence === MAYBE_RECORD ? own : { confidence, node, items: best };
}

function maxConfidence(found: SearchResult[]): number {
  return found.reduce((max, { confidence }) => Math.max(max, confidence), NOT_RECORD);
}

/** Searches the items of an array, or the values inside a string. */
function searchSequence(node: JsonNode, lookup: FieldLookup, layers: number): SearchResult {
  let items = node.open().map((item) => findRecords(item, lookup, layers + 1));
  if (node.encoding === "unreadable") return { confidence: BROKEN_PAYLOAD, node };
  const confidence = maxConfidence(items);
  if (confidence === NOT_RECORD) return { confidence, node };
  // An array in an array is a tuple, such as a time and a record.
  const isTuple = node.isArray && node.isArrayItem;
  if (isTuple) items = items.filter((item) => item.confidence > NOT_RECORD);
  // A logger's plain text may lie among the records of a string.
  if (node.isString) items = items.filter((item) => item.confidence > NOT_RECORD || item.members);
  return items.length === 1 && (isTuple || node.isString) ? items[0] : { confidence, node, items };
}

/** Searches a value for records. `layers` counts the wrappers around it. */
export function findRecords(node: JsonNode, lookup: FieldLookup, layers = 0): SearchResult {
  if (layers > MAX_LAYERS) return { confidence: NOT_RECORD, node };
  const found = (node.isObject ? searchObject : searchSequence)(node, lookup, layers);
  if (!node.broken) return found;
  const hasRecordKeys = found.confidence > BROKEN_PAYLOAD || !!found.members?.distinctiveKeys;
  if (hasRecordKeys) return { confidence: BROKEN_RECORD, node };
  if (!node.parent?.isString) return { confidence: found.confidence, node };
  const line = node.text.bytes.toString("utf8", node.start, node.end);
  return { confidence: CONFIDENCE_IN_PIECE[judgePiece(line, lookup)], node };
}

/** The path of the first record. */
export function pathOf({ node, items }: SearchResult): string {
  return items ? pathOf(items.find(({ confidence }) => confidence > NOT_RECORD)!) : node.path;
}

/**
 * Returns the array of records in a wrapper whose end is damaged or has not been read yet. With
 * `anyObjects`, the items need not look like records.
 */
export function findRecordArray(
  node: JsonNode,
  lookup: FieldLookup,
  anyObjects: boolean,
  layers = 0,
): JsonNode | undefined {
  if (layers > MAX_LAYERS || node.isString) return undefined;
  const within = (child: JsonNode): JsonNode | undefined =>
    findRecordArray(child, lookup, anyObjects, layers + 1);
  const holds = (child: JsonNode): boolean =>
    child.broken
      ? !!within(child)
      : findRecords(child, lookup, layers + 1).confidence === CERTAIN_RECORD;
  if (node.isArray) {
    const items = node.open();
    if (node.isArrayItem && !items[0]?.isObject) return undefined;
    return items.some((item) => (anyObjects && item.isObject) || holds(item)) ? node : undefined;
  }
  if (!node.isObject) return undefined;
  const onPath = membersOnPath(node, lookup);
  if (!onPath && judgeObject(node, lookup).confidence === CERTAIN_RECORD) return undefined;
  const holders = (onPath ?? node.open()).filter(holds);
  return holders.length === 1 ? within(holders[0]) : undefined;
}

/** The error for a wrapper with records at several paths. It says how to choose among them. */
export function ambiguityError(
  paths: string[],
  line: number,
  { schema }: FieldLookup,
): UndecodableError {
  const shown = paths.slice(0, 5).map((path) => printable(path.slice(0, 100)) || "the top");
  const option = (path: string): string => {
    const text = `${recordsKey(schema)}=${printable(path)}`;
    return `--field ${/^[\w.=@-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`}`;
  };
  const first = paths[0].split(".");
  const last = paths.at(-1)!.split(".");
  const shared = first.slice(0, first.findIndex((key, n) => key !== last[n]));
  return new UndecodableError(
    `line ${line} has ${schema.noun}s in several places: ${shown.join(", ")}` +
      `${paths.length > shown.length ? " and more" : ""}. Say which to read, as in ` +
      `${option(paths.findLast(Boolean) ?? "PATH")}, or read all with ${
        option([...shared, "*"].join("."))
      }`,
  );
}
