/**
 * The fast decoder. It learns a template from each new kind of value that the careful decoder has
 * read, and then takes runs of values that fit one straight into columns. It never rejects: a run
 * ends before the first value with anything in doubt, which goes to the careful decoder.
 */
import { addExtraKey, type Findings, isListed } from "../findings.ts";
import type { Kernel } from "../kernel/kernel.ts";
import type { Account } from "./account.ts";
import { Cells, valueAt } from "./cells.ts";
import type { Framer } from "./framer.ts";
import type { Vocabulary } from "./key_vocabulary.ts";
import type { Part } from "./parts.ts";
import type { Rows } from "./rows.ts";
import { templateOf } from "./template.ts";
import { TemplateTree } from "./template_tree.ts";
import { UNFIT } from "./values.ts";
import type { Found } from "./wrappers.ts";
import * as layout from "../kernel/memory_map.ts";

const { MOST_RUN_VALUES, RECORD_SHAPES, VALUE_BYTES, VALUES, WINDOW } = layout;
const { VALUE_END, VALUE_FLAGS, VALUE_RECORDS, VALUE_ROWS, VALUE_START } = layout;

/** After this many values that taught nothing, only one in as many is tried. */
const PATIENCE = 64;
const MOST_ROOTS = 100;

export class FastDecoder {
  #tree: TemplateTree;
  /** What a value means depends on the array that it is in, so each has a root of its own. */
  #roots = new Map<string | undefined, number>();
  #cells: Cells;
  #wasted = 0;
  /** Runs are short after one was cut, as what follows the cut was matched for nothing. */
  #runValues = MOST_RUN_VALUES;
  /** The place in the file of the value at which the last run was cut. */
  #refused = -1;

  constructor(
    private readonly kernel: Kernel,
    private readonly vocabulary: Vocabulary,
    private readonly rows: Rows,
    private readonly findings: Findings,
  ) {
    this.#tree = new TemplateTree(kernel);
    this.#cells = new Cells(kernel, vocabulary.columns, rows);
    kernel.calls.configure(vocabulary.columns.length, vocabulary.wanted.length);
  }

  /** Takes values from `at` on. Gives the end of the last, or -1 if it took none. */
  decode(framer: Framer, at: number, account: Account): number {
    const { rows } = this;
    const refused = this.#refused === framer.offset + at;
    this.#refused = -1;
    const matched = refused ? 0 : this.#match(framer, at, account);
    if (!matched) return -1;
    const begun = this.#field(matched - 1, VALUE_ROWS);
    rows.reserve(begun);
    const fit = this.#cells.fill(begun);
    let count = matched;
    while (count && this.#field(count - 1, VALUE_ROWS) > fit) count--;
    if (count < matched) {
      if (count) this.#refused = framer.offset + this.#field(count, VALUE_START) - WINDOW;
      this.#runValues = Math.max(4, this.#runValues >> 1);
    } else this.#runValues = Math.min(MOST_RUN_VALUES, this.#runValues + 8);
    const first = rows.count;
    if (count) this.#commit(framer, count, account);
    rows.abandon(first + begun);
    return count ? this.#field(count - 1, VALUE_END) - WINDOW : -1;
  }

  /** Takes note of a value that the careful decoder read with no reject. */
  learn({ frames }: Framer, value: Part, found: Found): void {
    if (this.#wasted >= PATIENCE && ++this.#wasted % PATIENCE) return;
    if (this.#tree.overgrown || this.#roots.size > MOST_ROOTS) this.forget();
    const tree = this.#tree;
    const template = templateOf(value, found, this.vocabulary);
    const root = this.#roots.getOrInsertComputed(frames.at(-1)?.path, () => tree.newRoot());
    if (!template || !tree.add(root, template)) this.#wasted++;
    if (tree.overgrown) this.#wasted += PATIENCE;
  }

  /** Drops the templates, and adds what they have counted to the findings. */
  forget(): void {
    for (const { extraKeys, records } of this.#tree.shapes) {
      for (const key of records ? extraKeys : []) addExtraKey(this.findings, key, records);
    }
    this.#tree = new TemplateTree(this.kernel);
    this.#roots.clear();
  }

  #field(value: number, field: number): number {
    return this.kernel.words[VALUES + value * VALUE_BYTES + field >> 2];
  }

  #match({ text, frames, offset, stopAt }: Framer, at: number, account: Account): number {
    const { calls } = this.kernel;
    const frame = frames.at(-1);
    const root = this.#roots.get(frame?.path);
    if (!root || text.bytes.byteOffset !== WINDOW) return 0;
    if (calls.tokensAreFull()) calls.clearTokens();
    const limit = WINDOW + Math.min(text.length, stopAt - offset);
    // The framer leaves a damaged wrapper at a line break.
    const most = frame?.oneLine && frame.damaged ? 1 : this.#runValues;
    for (;;) {
      const count = calls.run(WINDOW + at, limit, root, most, !!frame, account.familiar);
      if (!this.#answerPage() || count) return count;
    }
  }

  /** Tells the kernel what kind of page it stopped at, if it did, and says whether it could. */
  #answerPage(): boolean {
    const { findings, kernel } = this;
    const asked = (field: number): number => kernel.words[layout.ASKED + field >> 2];
    if (!asked(layout.ODD_TOKEN)) return false;
    const page = valueAt(kernel, asked(layout.ODD_START), asked(layout.ODD_END), "text", []);
    if (page === UNFIT) return false;
    let kind = layout.NO_PAGE;
    if (typeof page === "string") {
      kind = this.vocabulary.isPlay(page) ? layout.PLAY : layout.OTHER_PAGE;
      // The careful decoder takes the first of each, and tells the findings.
      if (kind === layout.PLAY ? !findings.plays : !isListed(findings.pages, page)) return false;
    }
    kernel.words[asked(layout.ODD_TOKEN) + layout.TOKEN_CODE >> 2] = kind;
    return true;
  }

  #commit(framer: Framer, count: number, account: Account): void {
    const { rows, vocabulary: { time } } = this;
    const first = rows.count;
    let flags = 0;
    for (let value = 0; value < count; value++) {
      const position = framer.offset + this.#field(value, VALUE_START) - WINDOW;
      for (const end = first + this.#field(value, VALUE_ROWS); rows.count < end;) {
        rows.commit(position);
      }
      flags |= this.#field(value, VALUE_FLAGS);
    }
    const records = this.#field(count - 1, VALUE_RECORDS);
    const indent = this.#field(count - 1, layout.VALUE_INDENT);
    framer.line += this.#field(count - 1, layout.VALUE_LINES);
    if (indent >= 0) framer.indent = indent;
    account.records += records;
    account.other += records - (rows.count - first);
    account.familiar = true;
    this.findings.paths.fast += records;

    const { words } = this.kernel;
    const { shapes } = this.#tree;
    for (let n = 0, last = -1; n < records; n++) {
      const number = words[(RECORD_SHAPES >> 2) + n];
      shapes[number].records++;
      if (number !== last) shapes[last = number].notes.forEach(account.note, account);
    }
    for (const [note, row] of this.#cells.notes) if (first + row < rows.count) account.note(note);
    if (flags & layout.PREFIXED) account.note("prefixed");
    if (flags & layout.PAGELESS) account.note("pageless");
    if (time >= 0 && rows.fields[time].greatest(first, rows.count) > account.lateFrom) {
      account.note("late");
    }
  }
}
