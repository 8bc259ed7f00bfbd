/** Finds the paths of the keys in `extra`, and keeps their number within bounds. */
import { type FieldMapping, isWithinPath, mappingFor } from "../mapping/field_mapping.ts";
import type { InputSchema } from "../mapping/input_schema.ts";
import { FieldLookup } from "./decode/field_lookup.ts";
import { JsonNode } from "./decode/json_node.ts";
import { CLOSE_OBJECT, COLON, OPEN_OBJECT, QUOTE, stringEnd } from "./decode/json_scanner.ts";
import type { PaddedBytes } from "./decode/padded_bytes.ts";

/** How many paths of one input are listed. */
const MAX_PATHS = 300;
/** An object within a record that has more keys than this is taken for a map. */
const MAX_KEYS_OF_OBJECT = 50;
const MAX_DEPTH = 5;
/** Of a longer text only the outer keys are listed, as it may have millions of others. */
const MAX_SEARCHED_LENGTH = 1 << 20;
const MAX_KEY_LENGTH = 100;
/** A key that is a number, a date, a UUID, a hash or an address is data, and not a name. */
const DATA = /^\d+$|\d{5}|\d{4}-\d\d|[\da-f]{8}-|(?=[a-f]*\d)[\da-f]{12}|.@/i;

/** Returns the path of each value in a JSON object, but not of those within arrays or strings. */
function pathsIn(json: string): Set<string> {
  const paths = new Set<string>();
  function visit(object: JsonNode, above: string, depth: number): void {
    for (const member of object.open()) {
      const { key } = member;
      const bytes = member.isObject && depth < MAX_DEPTH ? member.end - member.start : 0;
      if (key.length > MAX_KEY_LENGTH || DATA.test(key)) paths.add(`${above}*`);
      else if (bytes > "{}".length && json.length <= MAX_SEARCHED_LENGTH) {
        visit(member, `${above}${key.toWellFormed()}.`, depth + 1);
      } else paths.add(above + key.toWellFormed());
    }
  }
  visit(JsonNode.of(json), "", 1);
  return paths;
}

/** Paths, each with the days that have it. It stays small however many are added. */
export class PathDays {
  readonly days: Map<string, Set<string>> = new Map();
  /** For the path of each object, with its dot, the keys that have been seen in it. */
  #keys = new Map<string, Set<string>>();

  add(path: string, days: Iterable<string>): void {
    const own = this.days.get(path) ?? this.days.getOrInsert(this.#place(path), new Set());
    for (const day of days) own.add(day);
  }

  /** Returns the path itself, or the `*` that stands for it. */
  #place(path: string): string {
    const keys = path.split(".");
    const parents = keys.slice(1).map((_, n) => `${keys.slice(0, n + 1).join(".")}.`);
    const map = parents.find((parent) => this.days.has(`${parent}*`));
    if (map) return `${map}*`;
    if (this.days.size >= MAX_PATHS) return this.#collapseLargest() ? this.#place(path) : "*";
    for (const [n, parent] of parents.entries()) {
      const siblings = this.#keys.getOrInsert(parent, new Set()).add(keys[n + 1]);
      if (siblings.size > MAX_KEYS_OF_OBJECT || keys[n + 1] === "*") return this.#collapse(parent);
    }
    return path;
  }

  /** Makes room, and returns false if no object has more than one path. */
  #collapseLargest(): boolean {
    const objects = Map.groupBy(this.days.keys(), (path) => path.slice(0, path.indexOf(".") + 1));
    objects.delete("");
    const [largest] = [...objects].sort(([, a], [, b]) => b.length - a.length);
    return largest?.[1].length > 1 && !!this.#collapse(largest[0]);
  }

  /** Replaces the paths within an object by one. */
  #collapse(parent: string): string {
    const within = [...this.days].filter(([path]) => path.startsWith(parent));
    for (const [path] of within) this.days.delete(path);
    this.days.set(`${parent}*`, new Set(within.flatMap(([, days]) => [...days])));
    return `${parent}*`;
  }
}

/** Paths, each with its days. Those of the catalog have none. */
export type FoundPaths = [path: string, days: string[]][];

const MAX_REMEMBERED_SHAPES = 10_000;

/** A hash of the keys and brackets of compact JSON, which is the same whatever its values are. */
function shapeOf(text: PaddedBytes, at: number, end: number): number {
  const { bytes, view } = text;
  let shape = 0;
  for (let before = 0; at < end;) {
    const byte = bytes[at];
    if (byte !== QUOTE) {
      if ((byte | 0x20) === OPEN_OBJECT || (byte | 0x20) === CLOSE_OBJECT) shape = mix(shape, byte);
      before = byte;
      at++;
      continue;
    }
    const start = at;
    at = stringEnd(text, at);
    if (before === COLON || bytes[at] !== COLON) continue;
    for (let n = start; n < at; n += 4) {
      shape = mix(shape, view.getInt32(n, true) << Math.max(0, 8 * (n + 4 - at)));
    }
  }
  return shape;
}

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ product >>> 15;
}

/** Collects the paths of the unread keys in many texts of `extra`. It parses few of them. */
export class PathFinder {
  #found = new PathDays();
  #read: string[];
  /** By day, the shapes that have been parsed. */
  #shapes = new Map<string | undefined, Set<number>>();

  constructor(schema: InputSchema, mapping: FieldMapping) {
    const { wanted } = new FieldLookup(schema, mappingFor(schema, mapping));
    this.#read = wanted.map(({ key, path }) => path ?? key);
  }

  /** Looks at the text from `start` up to `end`. */
  add(text: PaddedBytes, start: number, end: number, day?: string): void {
    const shapes = this.#shapes.get(day) ?? this.#shapes.getOrInsert(day, new Set());
    const shape = shapeOf(text, start, end);
    if (shapes.has(shape)) return;
    if (shapes.size < MAX_REMEMBERED_SHAPES) shapes.add(shape);
    const json = text.bytes.toString("utf8", start, end);
    for (const path of pathsIn(json)) {
      if (this.#found.days.has(path) || !this.#isRead(path)) {
        this.#found.add(path, day ? [day] : []);
      }
    }
  }

  /** What is left of a key that a column reads is a value that did not fit, or a null around it. */
  #isRead(path: string): boolean {
    return this.#read.some((read) => isWithinPath(path, read) || isWithinPath(read, path));
  }

  paths(): FoundPaths {
    return [...this.#found.days].map(([path, days]) => [path, [...days]]);
  }
}
