/**
 * Cuts a stream of bytes into values, however they are framed: a line each, in an array,
 * pretty-printed, or with nothing between them. It steps into the array of a wrapper that is long
 * or damaged, so that memory stays bounded and one bad item costs only itself.
 */
import { HEAD_BYTES } from "../kernel/memory_map.ts";
import { MAX_NESTING_DEPTH, MAX_RECORD_BYTES, UndecodableError } from "../limits.ts";
import { endOfBroken, isBegun, matchAt, NEED_MORE } from "./damage.ts";
import type { Vocabulary } from "./key_vocabulary.ts";
import { Padded } from "./padded.ts";
import { Part } from "./parts.ts";
import { prefixEnd } from "./prefix.ts";
import { AFTER_ITEM, type Frame, partIn, type Stance, stepInto } from "./stance.ts";
import { ambiguous, type Found, search, SURE, UNLIKE } from "./wrappers.ts";
import { Buffer } from "node:buffer";
import * as json from "./json_scanner.ts";

const { CLOSE_ARRAY, CLOSE_OBJECT, COMMA, CR, LF, OPEN_ARRAY, OPEN_OBJECT, SPACE, TAB } = json;

export interface FrameSink {
  /**
   * Takes the values from `at` on that it can take quickly, and gives the end of the last, or -1.
   * It keeps the framer's `line` and `indent` up to date.
   */
  quick(framer: Framer, at: number): number;
  take(framer: Framer, value: Part, found: Found, line: number): void;
  note(note: "prefixed" | "unfinished"): void;
}

/** An array holds records if it opens on a line of its own, or has an object among its items. */
const RECORD_ARRAY = /\[(?:[ \t]*[\r\n]|(?:[^"{}\[\]\r\n]|"[^"\r\n]*"){0,4096}\{)/y;
const AFTER_VALUE = /[ \t]*(?:[\r\n{]|$)/y;
const BLANK = /\s*$/y;

/** A range knows neither the line nor the damage of what was open at its start. */
function openedEarlier(): UndecodableError {
  return new UndecodableError("what was opened before this range never closes");
}

export class Framer implements Stance {
  /** The line that the next unread byte is on. */
  line = 1;
  /** The place in the file of the first byte of `text`. */
  offset = 0;
  /** No value that starts here or later is read. */
  stopAt = Infinity;
  /** Whether the file may end within a record that is still being written. */
  growing = false;
  final = false;
  frames: Frame[] = [];
  indent = 0;
  lineHasText = false;
  sawBare = false;
  #wanted = 0;
  #lastArray = "";

  constructor(
    readonly text: Padded,
    readonly vocabulary: Vocabulary,
    private readonly sink: FrameSink,
  ) {
    text.endAt(0);
  }

  get stopped(): boolean {
    return this.offset >= this.stopAt;
  }

  push(bytes: Uint8Array, final: boolean): void {
    const { text } = this;
    text.append(bytes);
    this.final = final;
    if (text.length < this.#wanted && !final) return;
    const limit = Math.min(text.length, this.stopAt - this.offset);
    let at = 0;
    while ((at = this.#skipBlanks(at)) < limit) {
      const end = this.#take(at);
      if (end === NEED_MORE) break;
      this.lineHasText = true;
      at = end;
    }
    text.drop(at);
    this.offset += at;
    // A long record is scanned again only when there is twice as much of it.
    this.#wanted = Math.min(2 * text.length, MAX_RECORD_BYTES);
    if (!final || this.stopped || !this.frames.length) return;
    // The file was cut between two records, so an unknown number of them are missing.
    if (this.growing) this.sink.note("unfinished");
    else if (!this.frames[0].line) throw openedEarlier();
    else if (!this.frames.some(({ damaged }) => damaged)) this.#emitUnclosed(this.frames.at(-1)!);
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
        if (this.frames.length) this.#leaveDamaged();
      } else if (byte === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf) {
        at += 2; // a byte-order mark, also where files were joined
      } else return at;
    }
  }

  #leaveDamaged(): void {
    const { frames } = this;
    if (!frames[frames.length - 1].damaged) return;
    while (frames.at(-1)?.oneLine) frames.pop();
  }

  /** Handles what starts at `at`, and returns where it ends. */
  #take(at: number): number {
    const { text, frames } = this;
    const first = text.bytes[at];
    const frame = frames.length ? frames[frames.length - 1] : undefined;
    if (first === CR) return NEED_MORE;
    if (frame && !frame.isArray) return this.#restOfWrapper(at);
    if (first === OPEN_OBJECT) return this.#value(at, at);
    if (first === COMMA && (frame || this.lineHasText)) return at + 1;
    if (first === CLOSE_ARRAY && frame) {
      this.#lastArray = frames.pop()!.path;
      return at + 1;
    }
    if (frame) return this.#value(at, at);
    const start = this.lineHasText ? -1 : prefixEnd(text, at);
    if (!this.final && json.isCutShort(text, start)) return NEED_MORE;
    const opening = Math.max(at, start);
    if (text.bytes[opening] !== OPEN_ARRAY || !matchAt(RECORD_ARRAY, text, opening)) {
      return this.#value(at, opening);
    }
    if (opening > at) this.sink.note("prefixed");
    frames.push({
      isArray: true,
      path: "",
      line: this.line,
      oneLine: opening > at,
      damaged: false,
    });
    return opening + 1;
  }

  /** `from` is where the text before the value starts, or else `at`. */
  #value(from: number, at: number): number {
    let end = this.sink.quick(this, at);
    if (end < 0) end = this.#careful(from, at);
    else if (!this.frames.length) this.sawBare = true;
    if (from < at && end >= 0) this.sink.note("prefixed");
    return end;
  }

  #careful(from: number, at: number): number {
    const { text, final, frames, vocabulary } = this;
    const isBare = !frames.length;
    let end = json.valueEnd(text, at, isBare ? 0 : frames.length - 1);
    if (end === json.TOO_DEEP) {
      throw new UndecodableError(
        `the record on line ${this.line} nests more than ${MAX_NESTING_DEPTH} deep`,
      );
    }
    const waits = !final && json.isCutShort(text, end);
    const size = (end < 0 ? ~end : end) - at;
    if (size <= HEAD_BYTES && this.#leavesRest(at, end)) return text.length;
    if (size > HEAD_BYTES || (end < 0 && !waits) || this.offset + end > this.stopAt) {
      const inside = stepInto(frames, text.bytes.subarray(at, at + size), this.line, vocabulary);
      if (inside) {
        this.sawBare ||= isBare;
        this.line += json.countLines(text.bytes, at, at + inside);
        return at + inside;
      }
    }
    this.#checkSize(size);
    if (waits) return NEED_MORE;
    if (this.#leavesRest(at, end)) return text.length;
    if (end >= 0 && text.bytes[at] !== OPEN_OBJECT) {
      if (!final && text.length - end < 4096 && matchAt(BLANK, text, end)) return NEED_MORE;
      const isItem = !isBare && matchAt(AFTER_ITEM, text, end);
      if (!isItem && !matchAt(AFTER_VALUE, text, end)) end = ~end;
    }
    if (end < 0) return this.#broken(from, at);
    const value = partIn(frames, text, at, end);
    const isEmptyBatch = value.isArray && isBare && !this.sawBare &&
      text.bytes[json.skipSpace(text.bytes, at + 1)] === CLOSE_ARRAY;
    if (!isEmptyBatch) {
      this.sink.take(this, value, search(value, vocabulary), this.line);
      this.sawBare ||= isBare;
    }
    this.line += json.countLines(text.bytes, at, end);
    return end;
  }

  #leavesRest(at: number, end: number): boolean {
    const leaves = this.growing && this.final && isBegun(this.text, at, end);
    if (leaves) this.sink.note("unfinished");
    return leaves;
  }

  #checkSize(size: number): void {
    if (size <= MAX_RECORD_BYTES) return;
    const most = `${MAX_RECORD_BYTES >> 20} MiB`;
    throw new UndecodableError(`the record on line ${this.line} is longer than ${most}`);
  }

  /** Handles what follows the array of records, up to the end of the object that holds it. */
  #restOfWrapper(at: number): number {
    const { text, frames, vocabulary } = this;
    const first = text.bytes[at];
    if (first === CLOSE_OBJECT) {
      frames.pop();
      return at + 1;
    }
    const end = first === COMMA ? json.containerEnd(text, at, 0) : ~at;
    if (!this.final && json.isCutShort(text, end)) {
      this.#checkSize(text.length - at);
      return NEED_MORE;
    }
    if (end < 0 && first === OPEN_OBJECT) {
      this.#emitUnclosed(frames.pop()!);
      return at;
    }
    if (end < 0) {
      const next = this.#leavesRest(at, end) ? text.length : this.#broken(at, at);
      if (next !== NEED_MORE) frames.pop();
      return next;
    }
    const rest = partIn(frames, text, at, end);
    const found = search(rest, vocabulary);
    if (!vocabulary.route && found.likeness === SURE) {
      throw ambiguous(
        [this.#lastArray, ...found.rivals ?? [found.part.path]],
        this.line,
        vocabulary,
      );
    }
    if (vocabulary.route && (found.part !== rest || !found.members)) {
      this.sink.take(this, rest, found, this.line);
    }
    frames.pop();
    this.line += json.countLines(text.bytes, at, end);
    return end;
  }

  #broken(from: number, at: number): number {
    const { text } = this;
    const end = endOfBroken(this, at);
    this.#checkSize((end === NEED_MORE ? text.length : end) - from);
    if (end === NEED_MORE) return NEED_MORE;
    this.#emitBroken(new Part(text, from, end), this.line);
    const frame = this.frames.at(-1);
    if (frame) frame.damaged = true;
    else this.sawBare = true;
    this.line += json.countLines(text.bytes, from, end);
    return end;
  }

  #emitUnclosed({ isArray, line }: Frame): void {
    if (!line) throw openedEarlier();
    this.#emitBroken(new Part(Padded.of(Buffer.from(isArray ? "[" : "{")), 0, 1), line);
  }

  #emitBroken(part: Part, line: number): void {
    part.broken = true;
    this.sink.take(this, part, { likeness: UNLIKE, part }, line);
  }
}
