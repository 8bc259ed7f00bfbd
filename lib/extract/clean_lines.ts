/**
 * The gate to the fast path. Given a schema, Polars passes over keys it doesn't know, turns `true`
 * and `[1]` into text and a lone surrogate into NUL, all without a word. So lines reach it only
 * when a pattern proves that it will read them exactly as the careful path would.
 *
 * A pattern is compiled for each sequence of keys. Real files have one or two of those.
 */
import { Buffer, isUtf8 } from "node:buffer";
import { scanValue } from "./json_scanner.ts";
import { EXTRA, type Field, fieldsToRead, keyResolver, type Kind } from "./kinds.ts";

const CHARS = String.raw`[^"\\\x00-\x1f]*`;
const HEX = "[0-9a-fA-F]";
const SURROGATE_PAIR = String.raw`u[dD][89abAB]${HEX}{2}\\u[dD][c-fC-F]${HEX}{2}`;
const ESCAPE = String.raw`\\(?:["\\/bfnrt]|u(?![dD][89a-fA-F])${HEX}{4}|${SURROGATE_PAIR})`;
const STRING = `"${CHARS}(?:${ESCAPE}${CHARS})*"`;
const whole = (digits: number): string => String.raw`(?:0|-?[1-9]\d{0,${digits - 1}})`;
const DECIMAL = String.raw`(?:${whole(15)}(?:\.\d{1,17})?|-0\.0{0,9}[1-9]\d{0,16})`;

function anyValue(depth: number): string {
  const scalar = `${STRING}|${DECIMAL}|null|true|false`;
  if (!depth) return `(?:${scalar})`;
  const list = (item: string): string => `(?:${item}(?:, ?${item})*)?`;
  const inner = anyValue(depth - 1);
  return String.raw`(?:${scalar}|\[${list(inner)}\]|\{${list(`${STRING}: ?${inner}`)}\})`;
}

function valuePattern({ type, required }: Field): string {
  const pattern = {
    text: String.raw`${STRING}|${whole(15)}(?:\.0)?`,
    int32: whole(9),
    int64: whole(18),
    double: DECIMAL,
    time: String.raw`[1-3]\d{12}`,
  }[type];
  return required ? `(?!"")(?:${pattern})` : `(?:${pattern}|null)`;
}

interface Shape {
  pattern: RegExp;
  /** The key of each field that these lines have, by the field's index. */
  keys: Map<number, string>;
  extraKeys: string[];
}

/** Lines that passed the gate. */
export interface CleanLines {
  /** Lines, blank ones included. */
  lines: number;
  records: Map<Shape, number>;
}

const MOST_SHAPES = 32;
/** Text is matched in windows that stay in the processor's cache. Longer lines are not clean. */
const WINDOW = 64 << 10;
const BLANK_LINE = /\r?\n/y;

export class Gate {
  #shapes = new Map<string, Shape>();
  #current?: Shape;
  #fields: Field[];
  #resolve: (key: string) => number;

  constructor(kind: Kind) {
    this.#fields = fieldsToRead(kind);
    this.#resolve = keyResolver(kind);
  }

  /** Checks whole lines. The last one of a file may lack its line break. */
  check(bytes: Uint8Array): CleanLines | undefined {
    if (!isUtf8(bytes)) return undefined;
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const clean: CleanLines = { lines: 0, records: new Map() };
    for (let start = 0; start < buffer.length;) {
      const end = buffer.length - start <= WINDOW
        ? buffer.length
        : buffer.lastIndexOf(0x0a, start + WINDOW) + 1;
      if (end <= start || !this.#checkWindow(buffer.toString("latin1", start, end), clean)) return;
      start = end;
    }
    return clean;
  }

  #checkWindow(text: string, clean: CleanLines): boolean {
    for (let at = 0, fresh = false; at < text.length;) {
      const shape = this.#current;
      let matched = 0;
      if (shape) {
        const { pattern } = shape;
        for (pattern.lastIndex = at; pattern.test(text); at = pattern.lastIndex) matched++;
        if (matched) clean.records.set(shape, (clean.records.get(shape) ?? 0) + matched);
        clean.lines += matched;
      }
      if (fresh && !matched) return false;
      BLANK_LINE.lastIndex = at;
      fresh = at < text.length && !BLANK_LINE.test(text);
      if (fresh && !(this.#current = this.#shapeAt(text, at))) return false;
      if (!fresh && at < text.length) {
        clean.lines++;
        at = BLANK_LINE.lastIndex;
      }
    }
    return true;
  }

  #shapeAt(text: string, at: number): Shape | undefined {
    const members: string[] = [];
    if (text[at] !== "{" || scanValue(text, at, members) < 0) return undefined;
    const keys = members.filter((_, n) => n % 2 === 0).map((key) => key.slice(1, -1));
    if (keys.length > 100 || !keys.every((key) => /^[\w @#:-]+$/.test(key))) return undefined;
    const nested = keys.map((_, n) => /^[[{]/.test(members[2 * n + 1]));
    const name = `${keys} ${nested}`;
    if (!this.#shapes.has(name) && this.#shapes.size < MOST_SHAPES) {
      const shape = this.#compile(keys, nested);
      if (shape) this.#shapes.set(name, shape);
    }
    return this.#shapes.get(name);
  }

  #compile(keys: string[], nested: boolean[]): Shape | undefined {
    const indexes = keys.map(this.#resolve);
    const used = indexes.filter((index) => index >= 0);
    const lacking = this.#fields.some(({ required }, index) => required && !used.includes(index));
    if (lacking || new Set(used).size < used.length) return undefined;
    const members = keys.map((key, n) => {
      const field = this.#fields[indexes[n]];
      return `"${key}": ?${field ? valuePattern(field) : anyValue(nested[n] ? 2 : 0)}`;
    });
    return {
      pattern: new RegExp(String.raw`\{${members.join(", ?")}\}(?:\r?\n|$)`, "y"),
      keys: new Map(used.map((index) => [index, keys[indexes.indexOf(index)]])),
      extraKeys: keys.filter((_, n) => indexes[n] === EXTRA),
    };
  }
}

export function addLines(into: CleanLines, more: CleanLines): void {
  into.lines += more.lines;
  for (const [shape, records] of more.records) {
    into.records.set(shape, (into.records.get(shape) ?? 0) + records);
  }
}
