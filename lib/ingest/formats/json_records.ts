/**
 * Reads JSON text as plain objects, for an adapter. It uses the usual framer, so every layout of
 * JSON is accepted, but it does not search wrappers: the keys of these records are unknown. A record
 * is each object at the top or in an array there, or else at the path of `--field events=PATH`.
 */
import { Buffer, isUtf8 } from "node:buffer";
import { BAD_ENCODING, BROKEN, isWindows1252, NOT_AN_OBJECT } from "../decode/careful.ts";
import type { FieldLookup } from "../decode/field_lookup.ts";
import { Framer, type ValueSink } from "../decode/framer.ts";
import type { JsonNode } from "../decode/json_node.ts";
import { countLines } from "../decode/json_scanner.ts";
import { PaddedBytes } from "../decode/padded_bytes.ts";
import type { SplitCounter } from "../decode/split_counter.ts";
import { NOT_RECORD, type SearchResult } from "../decode/wrappers.ts";
import type { SourceRecord } from "./records.ts";

/** What may need more than `JSON.parse` of the bytes as they are. */
const UNUSUAL = /[\x80-\xff\r]|\d{16}/;
const MAYBE_INEXACT = /[:,[]\s*(?:-?\d{16}|NaN)/;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|NaN|-?\d[\d.eE+-]*/g;
const windows1252 = new TextDecoder("windows-1252");

function exactToken(token: string): string {
  if (token === "NaN") return "null";
  return /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token;
}

/** Like `JSON.parse`, but a whole number that a double would round becomes text, and `NaN` null. */
function parseExactly(text: string): unknown {
  return JSON.parse(MAYBE_INEXACT.test(text) ? text.replace(TOKEN, exactToken) : text);
}

/** Push a text's bytes to `framer`, and call `take` after each push. */
export class JsonRecords implements ValueSink {
  readonly framer: Framer;
  #records: SourceRecord[] = [];
  /** The offset in the file up to which lines are left to `decodeCarefully`. */
  #carefulUntil = 0;

  constructor(private readonly lookup: FieldLookup, readonly counter: SplitCounter) {
    this.framer = new Framer(new PaddedBytes(0), lookup, this);
  }

  /** Returns the records that have been read since the last call. */
  take(): SourceRecord[] {
    return this.#records.splice(0);
  }

  /** Reads an object that fills the rest of its line, without scanning it first. */
  decodeFast({ text, containers, offset, line }: Framer, at: number): number {
    if (containers.length || this.lookup.recordsPath || offset + at < this.#carefulUntil) return -1;
    const { latin1 } = text;
    const lineEnd = latin1.indexOf("\n", at);
    this.#carefulUntil = offset + (lineEnd < 0 ? text.length : lineEnd);
    const end = latin1[lineEnd - 1] === "\r" ? lineEnd - 1 : lineEnd;
    if (latin1[at] !== "{" || latin1[end - 1] !== "}") return -1;
    const json = latin1.slice(at, end);
    if (UNUSUAL.test(json)) return -1;
    try {
      this.#records.push({ line, value: JSON.parse(json) });
      return end;
    } catch {
      return -1;
    }
  }

  decodeCarefully(_: Framer, value: JsonNode, all: SearchResult, line: number): void {
    let countedTo = value.start;
    const visit = ({ node, items, confidence }: SearchResult): void => {
      if (items) return items.forEach(visit);
      line += countLines(value.text.bytes, countedTo, node.offset);
      countedTo = node.offset;
      if (confidence > NOT_RECORD || node.broken || !node.isObject) return this.#read(node, line);
      // Nothing lies at the path of the records, so this is a log shipper's own object.
      this.counter.records++;
      this.counter.other++;
      this.counter.addUnrecognized(node);
    };
    visit(all);
  }

  note(note: "prefixed" | "unfinished"): void {
    this.counter.note(note);
    this.counter.unfinished ||= note === "unfinished";
  }

  #read(node: JsonNode, line: number): void {
    const bytes = Buffer.from(node.bytes.buffer, node.bytes.byteOffset, node.bytes.length);
    const utf8 = isUtf8(bytes);
    const text = bytes.toString(utf8 ? "utf8" : "latin1");
    let cause = node.broken ? BROKEN : node.isObject ? undefined : NOT_AN_OBJECT;
    if (!cause && !utf8) {
      if (!isWindows1252(text)) cause = BAD_ENCODING;
      else this.counter.note("windows1252");
    }
    try {
      if (!cause) {
        const value = parseExactly(utf8 ? text : windows1252.decode(bytes));
        this.counter.sawRecord ||= !!this.lookup.recordsPath;
        return void this.#records.push({ line, value });
      }
    } catch {
      // The framer's scanner is more lenient than JSON.parse.
    }
    this.#records.push({ line, ...cause ?? BROKEN, text });
  }
}
