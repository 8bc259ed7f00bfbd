/** A JSON value as a tree that is opened only as far as someone looks into it. */
import { formatNumber } from "../../base/text.ts";
import { MAX_RECORD_VALUES, UndecodableError } from "../limits.ts";
import {
  BACKSLASH,
  CLOSE_ARRAY,
  COMMA,
  containerEnd,
  countLines,
  ESCAPED,
  LF,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  skipSpace,
  SPACE,
  unquote,
  valueEnd,
} from "./json_scanner.ts";
import { Padded } from "./padded.ts";
import { prefixEnd } from "./prefix.ts";

/** Whether a value is an array with items, or has an object with keys in it, escaped or not. */
export function isWorthOpening(bytes: Uint8Array, start: number, end: number): boolean {
  if (bytes[start] === OPEN_ARRAY) return bytes[skipSpace(bytes, start + 1)] !== CLOSE_ARRAY;
  for (let at = start; at < end; at++) {
    if (bytes[at] === OPEN_OBJECT) {
      const next = bytes[at + 1];
      if (next === QUOTE || next === BACKSLASH || next <= SPACE) return true;
    } else if (
      bytes[at] === BACKSLASH && bytes[at + 4] === 0x37 && (bytes[at + 5] | 0x20) === 0x62
    ) {
      return true; // \u007b
    }
  }
  return false;
}

/**
 * The content of a string that holds JSON. Escapes of characters beyond ASCII stay, as they mean
 * the same one level down. `places` gets the offset that each byte came from.
 */
export function unescape({ text: { bytes }, start, end }: Part, places?: number[]): Padded {
  const inner = new Padded(end - start);
  let length = 0;
  for (let at = start + 1; at < end - 1; at++) {
    places?.push(at);
    let byte = bytes[at];
    if (byte === BACKSLASH && bytes[at + 1] !== 0x75) byte = ESCAPED[bytes[++at]];
    else if (byte === BACKSLASH) {
      const code = parseInt(bytes.toString("latin1", at + 2, at + 6), 16);
      if (code < 0x80) [byte, at] = [code, at + 5];
      // After a backslash the escape would not be one, so the character is written out.
      else if (inner.bytes[length - 1] === BACKSLASH) {
        const written = inner.bytes.write(String.fromCharCode(code), length);
        for (let n = 1; n < written; n++) places?.push(at);
        [length, at] = [length + written, at + 5];
        continue;
      }
    }
    inner.bytes[length++] = byte;
  }
  places?.push(end - 1);
  inner.endAt(length);
  return inner;
}

function keyAt({ bytes }: Padded, start: number, end: number): string {
  const key = bytes.toString("utf8", start, end);
  return unquote(key.includes("\ufffd") ? bytes.toString("latin1", start, end) : key);
}

export class Part {
  /** Members, items, or the values in a string, once it has been opened. */
  children?: Part[];
  /** Whether it was looked into and had nothing to open. */
  shut = false;
  /** Whether it is broken JSON, of which `children` has what comes before the damage. */
  broken = false;
  /** Whether it is an item of an array. */
  listed = false;
  /** Where the text before it starts, in a string. */
  prefix?: number;
  #budget: { parts: number };

  /** The `key` of a value with no parent is its whole path. That of an item is empty. */
  constructor(
    readonly text: Padded,
    readonly start: number,
    readonly end: number,
    readonly key = "",
    readonly parent?: Part,
  ) {
    this.#budget = parent ? parent.#budget : { parts: MAX_RECORD_VALUES };
    if (this.#budget.parts-- === 0) {
      throw new UndecodableError(
        `a record has more than ${formatNumber(MAX_RECORD_VALUES)} values`,
      );
    }
  }

  /** The rest of an object, from a comma on, is one too. */
  get isObject(): boolean {
    const first = this.text.bytes[this.start];
    return first === OPEN_OBJECT || (first === COMMA && !this.parent);
  }

  get isArray(): boolean {
    return this.text.bytes[this.start] === OPEN_ARRAY;
  }

  get isString(): boolean {
    return this.text.bytes[this.start] === QUOTE;
  }

  get bytes(): Uint8Array {
    return this.text.bytes.subarray(this.start, this.end);
  }

  /** The keys that lead to it, joined by dots. */
  get path(): string {
    const above = this.parent?.path;
    return above && this.key ? `${above}.${this.key}` : above || this.key;
  }

  /** Where it starts in the file's own text, or where the string does that it is in. */
  get offset(): number {
    let { start } = this as Part;
    for (let part = this as Part; part.parent; part = part.parent) {
      if (part.parent.isString) start = part.parent.start;
    }
    return start;
  }

  open(): readonly Part[] {
    if (this.children) return this.children;
    const { text, start, end } = this;
    const isContainer = this.isObject || this.isArray;
    if (!this.isObject && !isWorthOpening(text.bytes, start, end)) this.shut = true;
    else if (isContainer) this.children = this.#members();
    else if (this.isString && !this.broken) this.children = this.#contents();
    return this.children ?? [];
  }

  #members(): Part[] {
    const { text, isArray } = this;
    const members: Part[] = [];
    containerEnd(text, this.start, 0, (keyStart, keyEnd, start, end) => {
      if (start >= this.end) return;
      const key = isArray ? "" : keyAt(text, keyStart, keyEnd);
      const member = new Part(text, start, end < 0 ? this.end : end, key, this);
      member.broken = end < 0;
      member.listed = isArray;
      members.push(member);
    });
    return members;
  }

  #contents(): Part[] {
    const text = unescape(this);
    const values: Part[] = [];
    for (let at = 0; (at = skipSpace(text.bytes, at)) < text.length;) {
      const startsLine = !values.length || countLines(text.bytes, values.at(-1)!.end, at);
      const start = startsLine ? Math.max(at, prefixEnd(text, at)) : at;
      const end = valueEnd(text, start);
      const lineEnd = end < 0 ? text.bytes.subarray(0, text.length).indexOf(LF, start) : end;
      const value = new Part(text, start, lineEnd < 0 ? text.length : lineEnd, "", this);
      value.broken = end < 0;
      if (start > at) value.prefix = at;
      values.push(value);
      at = value.end;
    }
    return values;
  }
}
