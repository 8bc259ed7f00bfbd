/**
 * The fast decoder learns a template from each new form of value that the careful decoder has read.
 * It then has the kernel match a run, which is a sequence of consecutive values that each fit a
 * template, and copies their fields straight into columns.
 *
 * It never rejects. A run ends before the first value with anything in doubt, and that value goes
 * to the careful decoder.
 */
import { addExtraKey, type Findings, hasExampleOrIsFull } from "../findings.ts";
import type { Kernel } from "../kernel/kernel.ts";
import * as layout from "../kernel/memory_map.ts";
import type { BatchBuilder } from "./batch_builder.ts";
import { ColumnFiller, isPlayRow, valueAt } from "./column_filler.ts";
import type { FieldLookup } from "./field_lookup.ts";
import type { Framer } from "./framer.ts";
import type { JsonNode } from "./json_node.ts";
import { LeftoverFiller } from "./leftover_filler.ts";
import type { SplitCounter } from "./split_counter.ts";
import { templateOf } from "./template.ts";
import { TemplateTree } from "./template_tree.ts";
import { INVALID } from "./values.ts";
import type { SearchResult } from "./wrappers.ts";

const { MAX_RUN_VALUES, RECORD_PLANS, VALUE_BYTES, VALUES, WINDOW } = layout;
const { VALUE_END, VALUE_FLAGS, VALUE_RECORDS, VALUE_ROWS, VALUE_START } = layout;

/** After this many values from which no new template came, only one value in this many is tried. */
const MAX_FAILED_LEARNS = 64;
const MAX_ROOTS = 100;

export class FastDecoder {
  #tree: TemplateTree;
  /** The root in the tree for each array's path, since a value's meaning depends on its array. */
  #roots = new Map<string | undefined, number>();
  #filler: ColumnFiller;
  #leftovers: LeftoverFiller;
  #failedLearns = 0;
  /**
   * How many values the next run may have. It shrinks when an invalid field cuts a run short, since
   * the values after that one were matched for nothing.
   */
  #runLength = MAX_RUN_VALUES;
  /** The offset in the file of the value that cut the last run short. It is not matched again. */
  #invalidOffset = -1;

  constructor(
    private readonly kernel: Kernel,
    private readonly lookup: FieldLookup,
    private readonly rows: BatchBuilder,
    private readonly findings: Findings,
  ) {
    this.#tree = new TemplateTree(kernel);
    this.#filler = new ColumnFiller(kernel, lookup.columns, rows);
    this.#leftovers = new LeftoverFiller(kernel, rows);
    kernel.calls.configure(lookup.columns.length, lookup.wanted.length, lookup.pageIndex);
    const columnIndexes = lookup.wanted.slice(0, layout.MAX_FIELDS).map((one) => one.columnIndex);
    kernel.words.set(columnIndexes, layout.FIELD_COLUMNS >> 2);
  }

  /** Decodes one run from `at` on. Returns the end of its last value, or -1 if it is empty. */
  decode(framer: Framer, at: number, counter: SplitCounter): number {
    const { rows } = this;
    const isKnownInvalid = this.#invalidOffset === framer.offset + at;
    this.#invalidOffset = -1;
    const matched = isKnownInvalid ? 0 : this.#match(framer, at, counter);
    if (!matched) return -1;
    const matchedRows = this.#valueInfo(matched - 1, VALUE_ROWS);
    rows.reserve(matchedRows);
    const validRows = this.#filler.fill(matchedRows);
    let count = matched;
    while (count && this.#valueInfo(count - 1, VALUE_ROWS) > validRows) count--;
    if (count < matched) {
      if (count) this.#invalidOffset = framer.offset + this.#valueInfo(count, VALUE_START) - WINDOW;
      this.#runLength = Math.max(4, this.#runLength >> 1);
    } else this.#runLength = Math.min(MAX_RUN_VALUES, this.#runLength + 8);
    const first = rows.count;
    if (count) this.#commit(framer, count, counter);
    rows.abandon(first + matchedRows);
    return count ? this.#valueInfo(count - 1, VALUE_END) - WINDOW : -1;
  }

  /** Makes a template of a value that the careful decoder read with no reject. */
  learn({ containers }: Framer, value: JsonNode, found: SearchResult): void {
    if (this.#failedLearns >= MAX_FAILED_LEARNS && ++this.#failedLearns % MAX_FAILED_LEARNS) return;
    if (this.#tree.isFull || this.#roots.size > MAX_ROOTS) this.dropTemplates();
    const tree = this.#tree;
    const template = templateOf(value, found, this.lookup);
    const root = this.#roots.getOrInsertComputed(containers.at(-1)?.path, () => tree.newRoot());
    if (!template || !tree.add(root, template)) this.#failedLearns++;
    if (tree.isFull) this.#failedLearns += MAX_FAILED_LEARNS;
  }

  /**
   * Drops the templates, and adds the extra keys of the records that fitted them to the findings.
   */
  dropTemplates(): void {
    for (const { extraKeys, records } of this.#tree.plans) {
      for (const key of records ? extraKeys : []) addExtraKey(this.findings, key, records);
    }
    this.#tree = new TemplateTree(this.kernel);
    this.#roots.clear();
  }

  /** Reads one of the `VALUE_` words that the kernel stored for a value of the run. */
  #valueInfo(value: number, field: number): number {
    return this.kernel.words[VALUES + value * VALUE_BYTES + field >> 2];
  }

  /** Has the kernel match a run, and returns how many values it has. */
  #match({ text, containers, offset, stopAt }: Framer, at: number, counter: SplitCounter): number {
    const { calls } = this.kernel;
    const container = containers.at(-1);
    const root = this.#roots.get(container?.path);
    // A buffer that has outgrown the kernel's memory has moved, and the kernel cannot read it.
    if (!root || text.bytes.byteOffset !== WINDOW) return 0;
    if (calls.tokensAreFull()) calls.clearTokens();
    const limit = WINDOW + Math.min(text.length, stopAt - offset);
    // The framer closes a damaged one-line wrapper at a line break, so it must see each gap.
    const maxValues = container?.oneLine && container.damaged ? 1 : this.#runLength;
    for (;;) {
      const count = calls.run(WINDOW + at, limit, root, maxValues, !!container, counter.sawRecord);
      if (!this.#answerPageQuery() || count) return count;
    }
  }

  /**
   * The kernel stops at a page that it has not seen before. This stores whether that page is a
   * play, and returns true if the kernel can now go on.
   */
  #answerPageQuery(): boolean {
    const { findings, kernel } = this;
    const query = (field: number): number => kernel.words[layout.PAGE_QUERY + field >> 2];
    if (!query(layout.DEFERRED_TOKEN)) return false;
    const start = query(layout.DEFERRED_START);
    const end = query(layout.DEFERRED_END);
    const page = valueAt(kernel, start, end, "text", []);
    if (page === INVALID) return false;
    let pageType = layout.NO_PAGE;
    if (typeof page === "string") {
      const isPlay = this.lookup.isPlay(page);
      // The first event of each page is left to the careful decoder, which adds it to the findings.
      const isInFindings = isPlay ? findings.plays : hasExampleOrIsFull(findings.pages, page);
      if (!isInFindings) return false;
      pageType = isPlay ? layout.PLAY : layout.OTHER_PAGE;
    }
    kernel.words[query(layout.DEFERRED_TOKEN) + layout.TOKEN_CODE >> 2] = pageType;
    return true;
  }

  /** Commits the rows of the run's first `count` values, with their counts and notes. */
  #commit(framer: Framer, count: number, counter: SplitCounter): void {
    const { rows } = this;
    const first = rows.count;
    let flags = 0;
    for (let value = 0; value < count; value++) {
      const position = framer.offset + this.#valueInfo(value, VALUE_START) - WINDOW;
      for (const end = first + this.#valueInfo(value, VALUE_ROWS); rows.count < end;) {
        rows.commit(position);
      }
      flags |= this.#valueInfo(value, VALUE_FLAGS);
    }
    const records = this.#valueInfo(count - 1, VALUE_RECORDS);
    const indent = this.#valueInfo(count - 1, layout.VALUE_INDENT);
    framer.line += this.#valueInfo(count - 1, layout.VALUE_LINES);
    if (indent >= 0) framer.indent = indent;
    counter.records += records;
    const added = rows.count - first;
    let plays = 0;
    for (let row = 0; row < added; row++) if (isPlayRow(this.kernel, row)) plays++;
    counter.other += records - plays;
    counter.otherEvents += added - plays;
    counter.sawRecord = true;
    counter.hasRows ||= plays > 0;
    this.findings.paths.fast += records;

    const { words } = this.kernel;
    const { plans } = this.#tree;
    const { shortfalls } = this.#filler;
    for (let n = 0, row = 0, last = -1; n < records; n++) {
      const number = words[(RECORD_PLANS >> 2) + n];
      plans[number].records++;
      if (number !== last) {
        plans[number].notes.forEach(counter.note, counter);
        for (const column of plans[number].columns) counter.hasColumn[column] = true;
      }
      for (const field of plans[number].unfit) counter.addUnfit(field);
      last = number;
      if (!plans[number].leftovers) continue;
      const own = shortfalls.size ? shortfalls.get(row) : undefined;
      this.#leftovers.fill(plans[number], first, row++, own, counter.dialect);
    }
    for (const [note, row] of this.#filler.notes) if (row < added) counter.note(note);
    for (const [row, field] of this.#filler.unfit) if (row < added) counter.addUnfit(field);
    if (flags & layout.PREFIXED) counter.note("prefixed");
    if (flags & layout.PAGELESS) counter.note("pageless");
    if (this.#hasPlayAfter(counter.lateAfter, first)) counter.note("late");
  }

  /** Whether a play of the run, whose rows start at `first`, is later than `time`. */
  #hasPlayAfter(time: number, first: number): boolean {
    const { rows, kernel, lookup: { timeIndex } } = this;
    if (timeIndex < 0) return false;
    const times = rows.fields[timeIndex];
    for (let row = first; row < rows.count; row++) {
      if (times.getInt64(row) > time && isPlayRow(kernel, row - first)) return true;
    }
    return false;
  }
}
