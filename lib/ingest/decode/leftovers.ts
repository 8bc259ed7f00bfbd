/**
 * Works out what the state needs besides a row's typed columns to have all of its record: the
 * columns `extra` and `read_from`, which `input_schema.ts` describes.
 *
 * Every decoder uses this, so that all store the same text. The result is a list of pieces, in which
 * a leaf stands for one of the record's values. A decoder that reads many records with the same keys
 * makes the pieces once, and fills in the leaves for each row.
 */
import { compactText } from "./compact_json.ts";
import { droppedWithin, withoutDropped } from "./dropped_keys.ts";
import type { FieldLookup, WantedField } from "./field_lookup.ts";
import type { JsonNode } from "./json_node.ts";
import type { Members } from "./members.ts";

/** A value of a record, and a field that reads it. */
export interface Claim {
  /** The field's index in `FieldLookup.wanted`. */
  index: number;
  field: Pick<WantedField, "key" | "path" | "column" | "columnIndex" | "hasFallback">;
  value: JsonNode;
}

/** By the index of a column, why it does not have its value whole. It has no entry for the others. */
export type Shortfalls = ("unfit" | "hashed" | undefined)[];

/** What became of a claim. An `unused` one has a value, but an earlier path of its column had too. */
type Fate = "taken" | "hashed" | "unfit" | "empty" | "unused";

/**
 * Whether a claim's value counts as none. With `isSpare`, an earlier path of its column has a value.
 * Then this one is never converted, and is empty only if it is plainly null or an empty string.
 */
type EmptinessTest = (claim: number, isSpare: boolean) => boolean;

export type Pieces<Leaf> = (string | Leaf)[];

/** The text of each of the two columns. No pieces mean null. */
export interface LeftoverTexts<Leaf> {
  extra: Pieces<Leaf>;
  readFrom: Pieces<Leaf>;
}

/** A key of a record, or of an object within it that a path goes into. */
interface Key<Leaf> {
  name: string;
  /** The indexes of the claims on its value. */
  claims: number[];
  value: { keys: Key<Leaf>[] } | { piece: string | Leaf };
}

const MAX_CACHED_TEXTS = 100;
const NO_SHORTFALLS: Shortfalls = [];

/** A field that is not stored claims nothing. */
export function claimsOf({ values }: Members, { wanted }: FieldLookup): Claim[] {
  return values.filter(([index]) => !wanted[index].hidden)
    .map(([index, value]) => ({ index, field: wanted[index], value }));
}

/** Makes an object of some members, or no pieces if there are none. */
function objectOf<Leaf>(members: [name: string, value: Pieces<Leaf>][]): Pieces<Leaf> {
  const pieces: Pieces<Leaf> = [];
  function add(piece: string | Leaf): void {
    if (typeof piece !== "string" || typeof pieces.at(-1) !== "string") pieces.push(piece);
    else pieces.push(pieces.pop() + piece);
  }
  for (const [name, value] of members) {
    if (!value.length) continue;
    add(`${pieces.length ? "," : "{"}${JSON.stringify(name)}:`);
    for (const piece of value) add(piece);
  }
  if (pieces.length) add("}");
  return pieces;
}

export class Leftovers<Leaf> {
  /** False if the texts hold only for this very record, and not for all with its keys. */
  isGeneral = true;
  #fields: Claim["field"][];
  /** The leaf of each claim. */
  #claimed: Leaf[];
  #keys: Key<Leaf>[];
  #dropped: string[];
  #hasFallbacks: boolean;
  #texts = new Map<string, LeftoverTexts<Leaf>>();

  /** It keeps no node, so it outlasts the text of the record. */
  constructor(
    record: JsonNode,
    claims: Claim[],
    dropped: string[],
    leafOf: (value: JsonNode) => Leaf,
  ) {
    this.#fields = claims.map(({ field }) => field);
    this.#claimed = claims.map(({ value }) => leafOf(value));
    this.#dropped = dropped;
    this.#hasFallbacks = this.#fields.some(({ hasFallback }) => hasFallback);
    const byValue = Map.groupBy(claims.keys(), (n) => claims[n].value);
    const entered = new Set<JsonNode>();
    for (const { value } of claims) {
      for (let node = value.parent!; node !== record; node = node.parent!) entered.add(node);
    }
    const keysOf = (object: JsonNode, dropped: string[]): Key<Leaf>[] =>
      object.open().flatMap((member): Key<Leaf> | [] => {
        const inner = droppedWithin(member.key, dropped);
        if (inner === "all") return [];
        const key = { name: member.key, claims: byValue.get(member) ?? [] };
        if (member.isObject && (inner.length || entered.has(member))) {
          return { ...key, value: { keys: keysOf(member, inner) } };
        }
        const pruned = withoutDropped(member, inner);
        if (inner.length && !member.isLeaf) this.isGeneral = false;
        return { ...key, value: { piece: pruned ?? leafOf(member) } };
      });
    this.#keys = keysOf(record, dropped);
  }

  /**
   * Returns the texts for one record. `isEmpty` is asked only about the claims of a column with
   * several paths. A record of CSV has a `dialect`.
   */
  textsOf(
    isEmpty: EmptinessTest,
    shortfalls: Shortfalls = NO_SHORTFALLS,
    dialect = "",
  ): LeftoverTexts<Leaf> {
    const isUsual = !this.#hasFallbacks && !shortfalls.length;
    const fates = isUsual ? undefined : this.#fatesOf(isEmpty, shortfalls);
    const signature = fates ? fates.join() + dialect : dialect;
    let texts = this.#texts.get(signature);
    if (texts) return texts;
    if (this.#texts.size >= MAX_CACHED_TEXTS) this.#texts.clear();
    texts = this.#write(fates ?? this.#fatesOf(isEmpty, shortfalls), dialect);
    this.#texts.set(signature, texts);
    return texts;
  }

  #fatesOf(isEmpty: EmptinessTest, shortfalls: Shortfalls): Fate[] {
    const chosen: Claim["field"][] = [];
    return this.#fields.map((field, n) => {
      const isSpare = (chosen[field.columnIndex] ?? field) !== field;
      if (field.hasFallback && isEmpty(n, isSpare)) return "empty";
      if (isSpare) return "unused";
      chosen[field.columnIndex] = field;
      return shortfalls[field.columnIndex] ?? "taken";
    });
  }

  #write(fates: Fate[], dialect: string): LeftoverTexts<Leaf> {
    const isLeft = ({ claims }: Key<Leaf>): boolean =>
      claims.every((n) => fates[n] === "unfit" || fates[n] === "unused");
    const leftOf = (keys: Key<Leaf>[]): Pieces<Leaf> =>
      objectOf(
        keys.filter(isLeft).map(({ name, value }) =>
          [name, "keys" in value ? leftOf(value.keys) : [value.piece]] as const
        ),
      );
    const extra = leftOf(this.#keys);
    const places = new Map<string, Pieces<Leaf>>();
    for (const [n, { key, path, column }] of this.#fields.entries()) {
      if (fates[n] === "hashed" && droppedWithin(path ?? key, this.#dropped) !== "all") {
        places.set(column, [`[${JSON.stringify(path ?? key)},`, this.#claimed[n], "]"]);
      } else if (path && (fates[n] === "taken" || fates[n] === "hashed")) {
        places.set(column, [JSON.stringify(path)]);
      }
    }
    if (dialect && extra.length) places.set("", [JSON.stringify(dialect)]);
    return { extra, readFrom: objectOf([...places]) };
  }
}

/** Joins pieces to a text, or gives null for none. */
export function joinPieces<Leaf>(
  pieces: Pieces<Leaf>,
  textOf: (leaf: Leaf) => string,
): string | null {
  let text = "";
  for (const piece of pieces) text += typeof piece === "string" ? piece : textOf(piece);
  return text || null;
}

/** The two texts of a single record. */
export function leftoversOf(
  record: JsonNode,
  claims: Claim[],
  dropped: string[],
  ...outcome: Parameters<Leftovers<JsonNode>["textsOf"]>
): Record<keyof LeftoverTexts<JsonNode>, string | null> {
  const { extra, readFrom } = new Leftovers(record, claims, dropped, (value) => value)
    .textsOf(...outcome);
  return { extra: joinPieces(extra, compactText), readFrom: joinPieces(readFrom, compactText) };
}
