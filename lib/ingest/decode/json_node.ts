/**
 * A JSON value as a lazy tree over its bytes. A node's children are parsed only when it is opened.
 * A string that holds JSON can be opened too, since log shippers often wrap records that way.
 * So can one that holds JSON as base64.
 */
import { Buffer } from "node:buffer";
import { formatNumber } from "../../support/text.ts";
import { MAX_RECORD_BYTES, MAX_RECORD_VALUES, UndecodableError } from "../limits.ts";
import { decodePayload, MIN_ENCODED_LENGTH, startsEncoded } from "./encoded.ts";
import {
  BACKSLASH,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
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
import { PaddedBytes } from "./padded_bytes.ts";
import { prefixEnd } from "./prefix.ts";

/**
 * Whether a value may have JSON nested in it: it is an array with items, or its text has what looks
 * like the start of an object with keys, the end of a key, or the end of an object that was cut.
 */
export function mayHoldJson(bytes: Uint8Array, start: number, end: number): boolean {
  if (bytes[start] === OPEN_ARRAY) return bytes[skipSpace(bytes, start + 1)] !== CLOSE_ARRAY;
  for (let at = start, opened = false; at < end; at++) {
    if (bytes[at] === OPEN_OBJECT) {
      opened = true;
      const next = bytes[at + 1];
      if (next === QUOTE || next === BACKSLASH || next <= SPACE) return true;
    } else if (bytes[at] === CLOSE_OBJECT) {
      const last = bytes[at - 1];
      if (!opened && (last === QUOTE || (last >= 0x30 && last <= 0x39))) return true;
    } else if (bytes[at] === BACKSLASH) {
      if (bytes[at + 1] === QUOTE && bytes[at + 2] === COLON) return true;
      if (bytes[at + 1] !== 0x75) continue;
      if (bytes[at + 4] === 0x37 && (bytes[at + 5] | 0x20) === 0x62) return true; // \u007b
      if (bytes[at + 4] === 0x32 && bytes[at + 5] === 0x32) return true; // \u0022
    }
  }
  return false;
}

/**
 * The content of a string that holds JSON. Escapes of characters beyond ASCII stay, as they mean
 * the same one level down. `offsets` receives the source offset of each byte.
 */
export function unescape(
  { text: { bytes }, start, end }: { text: { bytes: Buffer }; start: number; end: number },
  offsets?: number[],
): PaddedBytes {
  const inner = new PaddedBytes(end - start);
  let length = 0;
  for (let at = start + 1; at < end - 1; at++) {
    offsets?.push(at);
    let byte = bytes[at];
    if (byte === BACKSLASH && bytes[at + 1] !== 0x75) byte = ESCAPED[bytes[++at]];
    else if (byte === BACKSLASH) {
      const code = parseInt(bytes.toString("latin1", at + 2, at + 6), 16);
      if (code < 0x80) {
        byte = code;
        at += 5;
      } else if (inner.bytes[length - 1] === BACKSLASH) {
        // After a backslash it would no longer be read as an escape, so write the character out.
        const written = inner.bytes.write(String.fromCharCode(code), length);
        for (let n = 1; n < written; n++) offsets?.push(at);
        length += written;
        at += 5;
        continue;
      }
    }
    inner.bytes[length++] = byte;
  }
  offsets?.push(end - 1);
  inner.endAt(length);
  return inner;
}

function keyAt({ bytes }: PaddedBytes, start: number, end: number): string {
  const key = bytes.toString("utf8", start, end);
  return unquote(key.includes("\ufffd") ? bytes.toString("latin1", start, end) : key);
}

/** A number or a string that one of these follows is from the middle of an object. */
const WITHIN_OBJECT = [COLON, COMMA, CLOSE_OBJECT, CLOSE_ARRAY];

/** A JSON value: the bytes of `text` from `start` up to `end`. */
export class JsonNode {
  /** Members, items, or the values in a string, once it has been opened. */
  children?: JsonNode[];
  /** Whether it was opened and had no JSON nested in it. */
  isLeaf = false;
  /** Whether it is broken JSON, of which `children` has what comes before the damage. */
  broken = false;
  /** Set for a string of base64 that was opened. It is `unreadable` if it could not be unpacked. */
  encoding?: "base64" | "unreadable";
  /** Whether it is an item of an array. */
  isArrayItem = false;
  /** For a value inside a string, the offset of a logger's prefix before it, if it has one. */
  prefix?: number;
  /** How many more nodes and decoded bytes the tree may have. All its nodes share this object. */
  #budget: { nodes: number; bytes: number };

  /** For a node with no parent, `key` is its whole path. For an array item it is empty. */
  constructor(
    readonly text: PaddedBytes,
    readonly start: number,
    readonly end: number,
    readonly key = "",
    readonly parent?: JsonNode,
  ) {
    this.#budget = parent ? parent.#budget : { nodes: MAX_RECORD_VALUES, bytes: MAX_RECORD_BYTES };
    if (this.#budget.nodes-- === 0) {
      throw new UndecodableError(
        `a record has more than ${formatNumber(MAX_RECORD_VALUES)} values`,
      );
    }
  }

  /** The node of a text that is one whole value. */
  static of(json: string): JsonNode {
    const text = PaddedBytes.of(Buffer.from(json));
    return new JsonNode(text, 0, text.length);
  }

  /** Also true of the rest of an object, from a comma on. */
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

  /** Its start in the file's text. For a value inside a string, that is the start of the string. */
  get offset(): number {
    let { start } = this as JsonNode;
    for (let node = this as JsonNode; node.parent; node = node.parent) {
      if (node.parent.isString) start = node.parent.start;
    }
    return start;
  }

  /** Returns its children, which are parsed on the first call. */
  open(): readonly JsonNode[] {
    if (this.children || this.isLeaf) return this.children ?? [];
    const { text, start, end } = this;
    const isContainer = this.isObject || this.isArray;
    if (!this.isObject && !mayHoldJson(text.bytes, start, end)) {
      this.children = this.#parseEncoded();
      this.isLeaf = !this.children;
    } else if (isContainer) this.children = this.#parseMembers();
    else if (this.isString && !this.broken) this.children = this.#parseContent(unescape(this));
    return this.children ?? [];
  }

  /** Returns the values in a string of base64, or `undefined` if this is no such string. */
  #parseEncoded(): JsonNode[] | undefined {
    if (!this.isString || this.broken) return undefined;
    const first = this.start + 1;
    const headEnd = Math.min(this.end - 1, first + MIN_ENCODED_LENGTH);
    if (!startsEncoded(this.text.bytes.toString("latin1", first, headEnd))) return undefined;
    const payload = decodePayload(unescape(this).latin1, this.#budget);
    this.encoding = payload ? "base64" : "unreadable";
    return payload ? this.#parseContent(PaddedBytes.of(payload)) : [];
  }

  #parseMembers(): JsonNode[] {
    const { text, isArray } = this;
    const members: JsonNode[] = [];
    containerEnd(text, this.start, 0, (keyStart, keyEnd, start, end) => {
      if (start >= this.end) return;
      const key = isArray ? "" : keyAt(text, keyStart, keyEnd);
      const member = new JsonNode(text, start, end < 0 ? this.end : end, key, this);
      member.broken = end < 0;
      member.isArrayItem = isArray;
      members.push(member);
    });
    return members;
  }

  /** Parses the text that a string holds. */
  #parseContent(text: PaddedBytes): JsonNode[] {
    const values: JsonNode[] = [];
    for (let at = 0; (at = skipSpace(text.bytes, at)) < text.length;) {
      const startsLine = !values.length || countLines(text.bytes, values.at(-1)!.end, at);
      const start = startsLine ? Math.max(at, prefixEnd(text, at)) : at;
      let end = valueEnd(text, start);
      const isScalar = text.bytes[start] !== OPEN_OBJECT && text.bytes[start] !== OPEN_ARRAY;
      if (isScalar && end >= 0 && WITHIN_OBJECT.includes(text.bytes[end])) end = ~end;
      const lineEnd = end < 0 ? text.bytes.subarray(0, text.length).indexOf(LF, start) : end;
      const value = new JsonNode(text, start, lineEnd < 0 ? text.length : lineEnd, "", this);
      value.broken = end < 0;
      if (start > at) value.prefix = at;
      values.push(value);
      at = value.end;
    }
    return values;
  }
}
