/** Finds the paths of the keys in `extra`, and keeps their number within bounds. */
import { JsonNode } from "../ingest/decode/json_node.ts";

/** How many paths of one input are listed. */
const MAX_PATHS = 300;
/** An object within a record that has more keys than this is taken for a map. */
const MAX_KEYS_OF_OBJECT = 50;
const MAX_DEPTH = 5;
const MAX_KEY_LENGTH = 100;
/** A key that is a number, a date, a UUID, a hash or an address is data, and not a name. */
const DATA = /^\d+$|\d{4}|[\da-f]{8}-|(?=[a-f]*\d)[\da-f]{12}|.@/i;

/** Returns the path of each value in a JSON object, but not of those within arrays or strings. */
export function pathsIn(json: string): Set<string> {
  const paths = new Set<string>();
  function visit(object: JsonNode, above: string, depth: number): void {
    for (const member of object.open()) {
      const { key } = member;
      if (key.length > MAX_KEY_LENGTH || DATA.test(key)) paths.add(`${above}*`);
      else if (member.isObject && depth < MAX_DEPTH && member.end - member.start > "{}".length) {
        visit(member, `${above}${key}.`, depth + 1);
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
    if (this.days.size >= MAX_PATHS) return "*";
    for (const [n, parent] of parents.entries()) {
      const siblings = this.#keys.getOrInsert(parent, new Set()).add(keys[n + 1]);
      if (siblings.size > MAX_KEYS_OF_OBJECT || keys[n + 1] === "*") return this.#collapse(parent);
    }
    return path;
  }

  /** Replaces the paths within an object by one. */
  #collapse(parent: string): string {
    const within = [...this.days].filter(([path]) => path.startsWith(parent));
    for (const [path] of within) this.days.delete(path);
    this.days.set(`${parent}*`, new Set(within.flatMap(([, days]) => [...days])));
    return `${parent}*`;
  }
}
