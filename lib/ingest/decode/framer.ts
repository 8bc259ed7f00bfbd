/**
 * The framer cuts a stream of bytes into JSON values, however they are laid out: one on each line,
 * in an array, pretty-printed, or with nothing between them. It passes each value to a sink.
 *
 * If a wrapper around the records is long or damaged, the framer steps into its array and passes on
 * the items one by one. So memory stays bounded, and one bad item does not spoil the others.
 */
import { Buffer } from "node:buffer";
import { HEAD_BYTES } from "../kernel/memory_map.ts";
import { MAX_NESTING_DEPTH, MAX_RECORD_BYTES, UndecodableError } from "../limits.ts";
import { endOfBroken, isUnfinishedRecord, matchAt, NEED_MORE } from "./broken_records.ts";
import type { FieldLookup } from "./field_lookup.ts";
import { JsonNode } from "./json_node.ts";
import * as json from "./json_scanner.ts";
import { PaddedBytes } from "./padded_bytes.ts";
import {
  AFTER_ITEM,
  enterWrapper,
  nodeIn,
  type OpenContainer,
  type ParserState,
} from "./parser_state.ts";
import { prefixEnd } from "./prefix.ts";
import {
  ambiguityError,
  CERTAIN_RECORD,
  findRecords,
  NOT_RECORD,
  type SearchResult,
} from "./wrappers.ts";

const { CLOSE_ARRAY, CLOSE_OBJECT, COMMA, CR, LF, OPEN_ARRAY, OPEN_OBJECT, SPACE, TAB } = json;

/** Receives the values that a framer finds. */
export interface ValueSink {
  /**
   * Decodes as many values from `at` on as fit a template, and returns the end of the last, or -1
   * if there is none. It must keep the framer's `line` and `indent` up to date.
   */
  decodeFast(framer: Framer, at: number): number;
  /** Decodes one value that starts on `line`. `found` says where the records in it are. */
  decodeCarefully(framer: Framer, value: JsonNode, found: SearchResult, line: number): void;
  note(note: "prefixed" | "unfinished"): void;
}

/** An array holds records if it opens on a line of its own, or has an object among its items. */
const RECORD_ARRAY = /\[(?:[ \t]*[\r\n]|(?:[^"{}\[\]\r\n]|"[^"\r\n]*"){0,4096}\{)/y;
const AFTER_VALUE = /[ \t]*(?:[\r\n{]|$)/y;
const BLANK = /\s*$/y;

/**
 * The error for an unclosed container that was opened before this byte range. The range knows
 * neither its line nor whether it was damaged, so the file has to be read again in one pass.
 */
function unclosedBeforeRangeError(): UndecodableError {
  return new UndecodableError("what was opened before this range never closes");
}

/**
 * Call `push` with each chunk of a file. Methods that take an offset `at` in `text` return the
 * offset up to which they have read, or `NEED_MORE` if they must wait for the next chunk.
 */
export class Framer implements ParserState {
  /** The line that the next unread byte is on. */
  line = 1;
  /** The offset in the file of the first byte of `text`. */
  offset = 0;
  /** No value that starts here or later is read. */
  stopAt = Infinity;
  /** Whether the file may end within a record that is still being written. */
  growing = false;
  /** Whether `text` reaches the end of the file. */
  final = false;
  containers: OpenContainer[] = [];
  indent = 0;
  lineHasText = false;
  sawTopLevelValue = false;
  /** How long `text` must be before it is worth scanning again. */
  #rescanLength = 0;
  /** The path of the array that was closed last, for an error message. */
  #lastArrayPath = "";

  constructor(
    readonly text: PaddedBytes,
    readonly lookup: FieldLookup,
    private readonly sink: ValueSink,
  ) {
    text.endAt(0);
  }

  get stopped(): boolean {
    return this.offset >= this.stopAt;
  }

  /**
   * Reads the values that these bytes complete, and keeps the rest. `final` marks the last chunk.
   */
  push(bytes: Uint8Array, final: boolean): void {
    const { text } = this;
    text.append(bytes);
    this.final = final;
    if (text.length < this.#rescanLength && !final) return;
    const limit = Math.min(text.length, this.stopAt - this.offset);
    let at = 0;
    while ((at = this.#skipBlanks(at)) < limit) {
      const end = this.#readNext(at);
      if (end === NEED_MORE) break;
      this.lineHasText = true;
      at = end;
    }
    text.drop(at);
    this.offset += at;
    // A long record is scanned again only when there is twice as much of it.
    this.#rescanLength = Math.min(2 * text.length, MAX_RECORD_BYTES);
    if (!final || this.stopped || !this.containers.length) return;
    // The file was cut between two records, so an unknown number of them are missing.
    if (this.growing) this.sink.note("unfinished");
    else if (!this.containers[0].line) throw unclosedBeforeRangeError();
    else if (!this.containers.some(({ damaged }) => damaged)) {
      this.#emitUnclosed(this.containers.at(-1)!);
    }
  }

  #skipBlanks(at: number): number {
    const { bytes, length } = this.text;
    for (;; at++) {
      const byte = bytes[at];
      if (byte === SPACE || byte === TAB) this.indent += this.lineHasText ? 0 : 1;
      else if (byte === LF || byte === CR) {
        if (byte === CR && at + 1 === length && !this.final) return at; // an LF may follow
        if (byte === LF || bytes[at + 1] !== LF) this.line++;
        this.indent = 0;
        this.lineHasText = false;
        if (this.containers.length) this.#closeDamagedAtLineEnd();
      } else if (byte === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf) {
        at += 2; // a byte-order mark, also where files were joined
      } else return at;
    }
  }

  #closeDamagedAtLineEnd(): void {
    const { containers } = this;
    if (!containers[containers.length - 1].damaged) return;
    while (containers.at(-1)?.oneLine) containers.pop();
  }

  /** Reads whatever starts at `at`: a value, a comma or a bracket. */
  #readNext(at: number): number {
    const { text, containers } = this;
    const first = text.bytes[at];
    const container = containers.length ? containers[containers.length - 1] : undefined;
    if (first === CR) return NEED_MORE;
    if (container && !container.isArray) return this.#readRestOfWrapper(at);
    if (first === OPEN_OBJECT) return this.#readValue(at, at);
    if (first === COMMA && (container || this.lineHasText)) return at + 1;
    if (first === CLOSE_ARRAY && container) {
      this.#lastArrayPath = containers.pop()!.path;
      return at + 1;
    }
    if (container) return this.#readValue(at, at);
    const start = this.lineHasText ? -1 : prefixEnd(text, at);
    if (!this.final && json.isCutShort(text, start)) return NEED_MORE;
    const opening = Math.max(at, start);
    if (text.bytes[opening] !== OPEN_ARRAY || !matchAt(RECORD_ARRAY, text, opening)) {
      return this.#readValue(at, opening);
    }
    if (opening > at) this.sink.note("prefixed");
    containers.push({
      isArray: true,
      path: "",
      line: this.line,
      oneLine: opening > at,
      damaged: false,
    });
    return opening + 1;
  }

  /** Reads the value at `at`. `from` is the start of a logger's prefix before it, or else `at`. */
  #readValue(from: number, at: number): number {
    let end = this.sink.decodeFast(this, at);
    if (end < 0) end = this.#readCarefully(from, at);
    else if (!this.containers.length) this.sawTopLevelValue = true;
    if (from < at && end >= 0) this.sink.note("prefixed");
    return end;
  }

  #readCarefully(from: number, at: number): number {
    const { text, final, containers, lookup } = this;
    const isTopLevel = !containers.length;
    let end = json.valueEnd(text, at, isTopLevel ? 0 : containers.length - 1);
    if (end === json.TOO_DEEP) {
      throw new UndecodableError(
        `the record on line ${this.line} nests more than ${MAX_NESTING_DEPTH} deep`,
      );
    }
    const needsMore = !final && json.isCutShort(text, end);
    const size = (end < 0 ? ~end : end) - at;
    if (size <= HEAD_BYTES && this.#leaveIfUnfinished(at, end)) return text.length;
    const isBroken = end < 0 && !needsMore;
    const crossesRangeEnd = this.offset + end > this.stopAt;
    if (size > HEAD_BYTES || isBroken || crossesRangeEnd) {
      const inside = enterWrapper(
        containers,
        text.bytes.subarray(at, at + size),
        this.line,
        lookup,
      );
      if (inside) {
        this.sawTopLevelValue ||= isTopLevel;
        this.line += json.countLines(text.bytes, at, at + inside);
        return at + inside;
      }
    }
    this.#checkSize(size);
    if (needsMore) return NEED_MORE;
    if (this.#leaveIfUnfinished(at, end)) return text.length;
    if (end >= 0 && text.bytes[at] !== OPEN_OBJECT) {
      // A value that is not an object must stand alone, or it is only the start of some text.
      if (!final && text.length - end < 4096 && matchAt(BLANK, text, end)) return NEED_MORE;
      const isItem = !isTopLevel && matchAt(AFTER_ITEM, text, end);
      if (!isItem && !matchAt(AFTER_VALUE, text, end)) end = ~end;
    }
    if (end < 0) return this.#readBroken(from, at);
    const value = nodeIn(containers, text, at, end);
    const isEmptyBatch = value.isArray && isTopLevel && !this.sawTopLevelValue &&
      text.bytes[json.skipSpace(text.bytes, at + 1)] === CLOSE_ARRAY;
    if (!isEmptyBatch) {
      this.sink.decodeCarefully(this, value, findRecords(value, lookup), this.line);
      this.sawTopLevelValue ||= isTopLevel;
    }
    this.line += json.countLines(text.bytes, at, end);
    return end;
  }

  /** Returns whether the rest of the file is a record that is still being written, and notes it. */
  #leaveIfUnfinished(at: number, end: number): boolean {
    const isUnfinished = this.growing && this.final && isUnfinishedRecord(this.text, at, end);
    if (isUnfinished) this.sink.note("unfinished");
    return isUnfinished;
  }

  #checkSize(size: number): void {
    if (size <= MAX_RECORD_BYTES) return;
    const limit = `${MAX_RECORD_BYTES >> 20} MiB`;
    throw new UndecodableError(`the record on line ${this.line} is longer than ${limit}`);
  }

  /** Handles what follows the array of records, up to the end of the object that holds it. */
  #readRestOfWrapper(at: number): number {
    const { text, containers, lookup } = this;
    const first = text.bytes[at];
    if (first === CLOSE_OBJECT) {
      containers.pop();
      return at + 1;
    }
    const end = first === COMMA ? json.containerEnd(text, at, 0) : ~at;
    if (!this.final && json.isCutShort(text, end)) {
      this.#checkSize(text.length - at);
      return NEED_MORE;
    }
    if (end < 0 && first === OPEN_OBJECT) {
      this.#emitUnclosed(containers.pop()!);
      return at;
    }
    if (end < 0) {
      const next = this.#leaveIfUnfinished(at, end) ? text.length : this.#readBroken(at, at);
      if (next !== NEED_MORE) containers.pop();
      return next;
    }
    const rest = nodeIn(containers, text, at, end);
    const found = findRecords(rest, lookup);
    if (!lookup.recordsPath && found.confidence === CERTAIN_RECORD) {
      throw ambiguityError(
        [this.#lastArrayPath, ...found.ambiguousPaths ?? [found.node.path]],
        this.line,
        lookup,
      );
    }
    if (lookup.recordsPath && (found.node !== rest || !found.members)) {
      this.sink.decodeCarefully(this, rest, found, this.line);
    }
    containers.pop();
    this.line += json.countLines(text.bytes, at, end);
    return end;
  }

  /** Passes on the broken value at `at`, to be rejected. */
  #readBroken(from: number, at: number): number {
    const { text } = this;
    const end = endOfBroken(this, at);
    this.#checkSize((end === NEED_MORE ? text.length : end) - from);
    if (end === NEED_MORE) return NEED_MORE;
    this.#emitBroken(new JsonNode(text, from, end), this.line);
    const container = this.containers.at(-1);
    if (container) container.damaged = true;
    else this.sawTopLevelValue = true;
    this.line += json.countLines(text.bytes, from, end);
    return end;
  }

  /** Passes on the opening bracket of a container that never closes, to be rejected. */
  #emitUnclosed({ isArray, line }: OpenContainer): void {
    if (!line) throw unclosedBeforeRangeError();
    this.#emitBroken(new JsonNode(PaddedBytes.of(Buffer.from(isArray ? "[" : "{")), 0, 1), line);
  }

  #emitBroken(node: JsonNode, line: number): void {
    node.broken = true;
    this.sink.decodeCarefully(this, node, { confidence: NOT_RECORD, node }, line);
  }
}
