/**
 * Finds the records in a value that may be a shipper's wrapper. Only keys decide: an object with
 * the key that every record has, and one more of ours, is a record, and is not searched further.
 */
import { printable } from "../../base/text.ts";
import { normalizeKey, recordsKey } from "../../input/input_schema.ts";
import { UndecodableError } from "../limits.ts";
import type { Vocabulary } from "./key_vocabulary.ts";
import { type Members, membersOf } from "./members.ts";
import type { Part } from "./parts.ts";

const MOST_LAYERS = 16;

/** How like a record something is. One that is broken or lacks the marker is doubtful. */
export const [UNLIKE, DOUBTFUL, SURE] = [0, 1, 2];

export interface Found {
  likeness: number;
  /** The record, or what holds `items`, or the whole value if there is no record in it. */
  part: Part;
  /** Set if `part` is an object. */
  members?: Members;
  items?: Found[];
  /** The paths of several parts that could each be the record. */
  rivals?: string[];
}

function ownOf(part: Part, vocabulary: Vocabulary): Found {
  const members = membersOf(part, vocabulary);
  const likeness = members.telling < 2 ? UNLIKE : members.hasMarker ? SURE : DOUBTFUL;
  return { likeness, part, members };
}

/** The members that lead on along the user's route, unless there is none or it ends above. */
function routed(object: Part, { route }: Vocabulary): Part[] | undefined {
  const keysOf = ({ path }: Part): string[] => path ? normalizeKey(path).split(".") : [];
  if (!route || keysOf(object).length >= route.length) return undefined;
  return object.open().filter((member) =>
    keysOf(member).every((key, n) => n >= route.length || route[n] === key || route[n] === "*")
  );
}

function inObject(part: Part, vocabulary: Vocabulary, layers: number): Found {
  const own = ownOf(part, vocabulary);
  const named = routed(part, vocabulary);
  if (!named && own.likeness === SURE) return own;
  const inner = (named ?? part.open()).map((member) => search(member, vocabulary, layers + 1))
    .filter(({ likeness }) => likeness > (named ? UNLIKE : own.likeness));
  const sure = inner.filter(({ likeness }) => likeness === SURE);
  if (named && inner.length > 1) return { likeness: best(inner), part, items: inner };
  if (sure.length > 1) return { likeness: SURE, part, rivals: sure.map(({ part }) => part.path) };
  return sure[0] ?? (inner.length === 1 ? inner[0] : own);
}

function best(found: Found[]): number {
  return found.reduce((most, { likeness }) => Math.max(most, likeness), UNLIKE);
}

function inSequence(part: Part, vocabulary: Vocabulary, layers: number): Found {
  let items = part.open().map((item) => search(item, vocabulary, layers + 1));
  const likeness = best(items);
  if (likeness === UNLIKE) return { likeness, part };
  // An array in an array is a tuple, such as a time and a record.
  const isTuple = part.isArray && part.listed;
  if (isTuple) items = items.filter((item) => item.likeness > UNLIKE);
  return items.length === 1 && (isTuple || part.isString) ? items[0] : { likeness, part, items };
}

export function search(part: Part, vocabulary: Vocabulary, layers = 0): Found {
  if (layers > MOST_LAYERS) return { likeness: UNLIKE, part };
  const found = (part.isObject ? inObject : inSequence)(part, vocabulary, layers);
  if (!part.broken) return found;
  return { likeness: found.likeness || found.members?.telling ? DOUBTFUL : UNLIKE, part };
}

/** The path of the first record. */
export function pathOf({ part, items }: Found): string {
  return items ? pathOf(items.find(({ likeness }) => likeness > UNLIKE)!) : part.path;
}

/**
 * The array of records in a wrapper whose end is damaged or out of sight. If `anyObjects`, its
 * items need not look like records.
 */
export function arrayIn(
  part: Part,
  vocabulary: Vocabulary,
  anyObjects: boolean,
  layers = 0,
): Part | undefined {
  if (layers > MOST_LAYERS || part.isString) return undefined;
  const within = (child: Part): Part | undefined =>
    arrayIn(child, vocabulary, anyObjects, layers + 1);
  const holds = (child: Part): boolean =>
    child.broken ? !!within(child) : search(child, vocabulary, layers + 1).likeness === SURE;
  if (part.isArray) {
    const items = part.open();
    if (part.listed && !items[0]?.isObject) return undefined;
    return items.some((item) => (anyObjects && item.isObject) || holds(item)) ? part : undefined;
  }
  if (!part.isObject) return undefined;
  const named = routed(part, vocabulary);
  if (!named && ownOf(part, vocabulary).likeness === SURE) return undefined;
  const holders = (named ?? part.open()).filter(holds);
  return holders.length === 1 ? within(holders[0]) : undefined;
}

export function ambiguous(paths: string[], line: number, { kind }: Vocabulary): UndecodableError {
  const shown = paths.slice(0, 5).map((path) => printable(path.slice(0, 100)) || "the top");
  const option = (path: string): string => {
    const text = `${recordsKey(kind)}=${printable(path)}`;
    return `--field ${/^[\w.=@-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`}`;
  };
  const [first, last] = [paths[0].split("."), paths.at(-1)!.split(".")];
  const shared = first.slice(0, first.findIndex((key, n) => key !== last[n]));
  return new UndecodableError(
    `line ${line} has ${kind.noun}s in several places: ${shown.join(", ")}` +
      `${paths.length > shown.length ? " and more" : ""}. Say which to read, as in ` +
      `${option(paths.findLast(Boolean) ?? "PATH")}, or read all with ${
        option([...shared, "*"].join("."))
      }`,
  );
}
