/** Reads input files into typed frames, sending each stretch of lines down the path it fits. */
import type pl from "nodejs-polars";
import { Backlog, breathe } from "../base/concurrency.ts";
import { SparkifyError } from "../base/errors.ts";
import { sum } from "../base/text.ts";
import { append, type Spool } from "../storage/spool.ts";
import { CHANGED, type Entry } from "../storage/store.ts";
import type { Chunks } from "./byte_reader.ts";
import { byLines, Expansion, sniff, unwrap } from "./bytes.ts";
import { CarefulDecoder } from "./careful.ts";
import { addLines, type CleanLines, Gate } from "./clean_lines.ts";
import { scanClean } from "./fast.ts";
import type { Feed } from "./feed.ts";
import { HIDDEN, isOtherKind } from "./find_inputs.ts";
import type { Kind } from "./kinds.ts";
import { Undecodable } from "./limits.ts";
import { type FileTally, Findings, type Reject } from "./tally.ts";

/** Polars maps a whole file into memory, so it gets larger ones in blocks of this size. */
const BLOCK_BYTES = 24 << 20;
const IN_PLACE_BYTES = 48 << 20;
const CAREFUL_BATCH_BYTES = 8 << 20;

export interface ReadOptions {
  spool: Spool;
  /** Takes the rows, a batch at a time, in no particular order. */
  onRows(rows: pl.DataFrame): Promise<void> | void;
  onReject(reject: Reject): void;
  onBytes?(bytes: number): void;
  signal?: AbortSignal;
}

/** A file, or a member of an archive. */
interface Text {
  name: string;
  tally: FileTally;
  /** The file itself, if Polars can scan it where it lies. */
  inPlace?: Entry;
}

/** Clean lines in a row, on their way to one scan. */
interface Block {
  clean: CleanLines;
  firstLine: number;
  /** Where the lines are in the text. */
  start: number;
  end: number;
  /** The spool file that holds them, unless they are still in place. */
  spooled?: string;
}

class Reader {
  readonly findings = new Findings();
  readonly scans = new Backlog(2);
  #careful: CarefulDecoder;
  #gate: Gate;

  constructor(private kind: Kind, private feed: Feed, private options: ReadOptions) {
    this.#careful = new CarefulDecoder(kind, this.findings, options.onReject);
    this.#gate = new Gate(kind);
  }

  async file(entry: Entry): Promise<FileTally> {
    const { store } = this.feed;
    const name = store.locate(entry.key);
    const tally: FileTally = { source: name, records: 0, other: 0 };
    const onBytes = this.options.onBytes ?? ((): void => {});
    try {
      const first = await this.feed.next();
      onBytes(first.length);
      const form = sniff(first);
      if (form === "plain" && entry.size < this.kind.fastFromBytes) {
        this.#careful.open(tally, name).push(first, true);
        await this.flush(CAREFUL_BATCH_BYTES);
        return tally;
      }
      const chunks = this.feed.from(first, entry, onBytes, form === "plain");
      if (form === "zip") await this.#archive(chunks, tally);
      else if (form === "plain") {
        // Polars takes brackets and stars in a path for a pattern.
        const fits = store.local && entry.size <= IN_PLACE_BYTES && !/[*?[\]{}]/.test(name);
        await this.#text(chunks, { name, tally, inPlace: fits ? entry : undefined });
      } else {
        const expansion = new Expansion();
        await this.#text(expansion.unpacked(unwrap(expansion.packed(chunks))), { name, tally });
      }
      return tally;
    } catch (error) {
      throw named(error, name);
    }
  }

  async flush(atLeast: number): Promise<void> {
    if (this.#careful.bytes >= atLeast) await this.options.onRows(this.#careful.flush());
  }

  async #archive(chunks: Chunks, tally: FileTally): Promise<void> {
    const { zipMembers } = await import("./zip.ts");
    const path = this.options.spool.next(".zip"); // its index is at the end, so it cannot stream
    const expansion = new Expansion();
    for await (const chunk of expansion.packed(chunks)) append(path, chunk);
    for await (const member of zipMembers(path)) {
      if (HIDDEN.test(member.name)) this.findings.skipped++;
      else if (!isOtherKind(member.name, this.kind)) {
        const name = `${tally.source}!${member.name}`;
        await this.#text(expansion.unpacked(unwrap(member.content())), { name, tally })
          .catch((error: unknown) => Promise.reject(named(error, name)));
      }
    }
    Deno.removeSync(path);
  }

  async #text(chunks: Chunks, text: Text): Promise<void> {
    const framer = this.#careful.open(text.tally, text.name);
    let block: Block | undefined;
    const endBlock = async (): Promise<void> => {
      const full = block;
      block = undefined;
      if (full) await this.scans.add(() => this.#scan(full, text));
    };
    let end = 0;
    for await (const [bytes, whole] of byLines(chunks)) {
      const start = end;
      end += bytes.length;
      const worthIt = block !== undefined || bytes.length >= this.kind.fastFromBytes;
      const clean = worthIt && whole && framer.idle ? this.#gate.check(bytes) : undefined;
      if (clean && (block || clean.records.size)) {
        block ??= { clean: { lines: 0, records: new Map() }, firstLine: framer.line, start, end };
        block.end = end;
        addLines(block.clean, clean);
        framer.skipLines(clean.lines, clean.records.size > 0);
        if (!text.inPlace) append(block.spooled ??= this.options.spool.next(".json"), bytes);
        if (!text.inPlace && end - block.start >= BLOCK_BYTES) await endBlock();
      } else {
        await endBlock();
        framer.push(bytes, false);
        await this.flush(CAREFUL_BATCH_BYTES);
      }
      await breathe(this.options.signal);
    }
    framer.push(new Uint8Array(), true);
    await endBlock();
  }

  async #scan(block: Block, { name, tally, inPlace }: Text): Promise<void> {
    const { store } = this.feed;
    if (inPlace && block.end - block.start < inPlace.size) {
      block.spooled = this.options.spool.next(".json");
      append(block.spooled, await store.read(inPlace, block.start, block.end));
    }
    const path = block.spooled ?? name;
    const rows = await scanClean(path, this.kind, block.clean, tally.source).collect().catch(
      () => {},
    );
    if (inPlace && (await store.stat(inPlace.key))?.version !== inPlace.version) {
      throw new SparkifyError(`Cannot read ${name}: ${CHANGED}.`);
    }
    if (rows) {
      const records = sum(block.clean.records.values());
      tally.records += records;
      if (this.kind.only) tally.other += records - rows.height;
      this.findings.paths.fast += records;
      for (const [{ extraKeys }, records] of block.clean.records) {
        for (const key of extraKeys) this.findings.extraKey(key, records);
      }
      await this.options.onRows(rows);
    } else {
      // The careful path has the last word on whatever Polars refuses.
      const framer = this.#careful.open(tally, name);
      framer.line = block.firstLine;
      framer.push(Deno.readFileSync(path), true);
      await this.flush(CAREFUL_BATCH_BYTES);
    }
    if (block.spooled) Deno.removeSync(block.spooled);
  }
}

function named(error: unknown, file: string): unknown {
  if (!(error instanceof Undecodable)) return error;
  return new SparkifyError(`Cannot read ${file}: ${error.message}. Replace or remove the file.`);
}

/** Reads every file of the feed. `onRows` is called at least once, so the columns are known. */
export async function readFiles(
  kind: Kind,
  feed: Feed,
  options: ReadOptions,
): Promise<{ tallies: FileTally[]; findings: Findings }> {
  const reader = new Reader(kind, feed, options);
  const tallies: FileTally[] = [];
  try {
    for (const entry of feed.files) {
      tallies.push(await reader.file(entry));
      await breathe(options.signal);
    }
    await reader.scans.finish();
    await reader.flush(0);
    return { tallies, findings: reader.findings };
  } finally {
    await reader.scans.idle();
  }
}
