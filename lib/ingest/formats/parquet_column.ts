/** Hands out the rows of one leaf of a Parquet schema, whose pages end at rows of their own. */
import { assembleLists } from "hyparquet/src/assemble.js";
import { MAX_PAGE_VALUES } from "../limits.ts";
import { orDamaged, type Page, type PageReader } from "./parquet_pages.ts";
import { isNullable } from "./parquet_schema.ts";
import type { Cells } from "./records.ts";

/** Gives each row of a page its index. A row has a value if its level is `maxLevel`. */
function indexesOf(page: Page, maxLevel: number): Int32Array {
  const { count, definitionLevels: levels, indexes } = page;
  if (indexes?.length === count) return indexes;
  const all = new Int32Array(count);
  for (let row = 0, next = 0; row < count; row++) {
    if (maxLevel && levels[row] !== maxLevel) all[row] = ~levels[row];
    else all[row] = indexes ? indexes[next++] : next++;
  }
  return all;
}

/** Reads a leaf that has one value or null in each row. A dictionary's indexes stay as they are. */
export class FlatReader {
  #maxLevel: number;
  /** The rows of the last page that have not been handed out. */
  #rest: Cells = { values: [], indexes: new Int32Array() };

  constructor(readonly pages: PageReader) {
    this.#maxLevel = pages.schemaPath.slice(1).filter(isNullable).length;
  }

  /** How many rows can be taken before another page has to be read. */
  get buffered(): number {
    return this.#rest.indexes.length;
  }

  async readPage(): Promise<void> {
    let page: Page | undefined;
    while (!page && this.pages.valuesLeft > 0) page = await this.pages.next();
    if (!page) throw this.pages.damaged("has too few rows");
    this.#rest = { values: page.values, indexes: indexesOf(page, this.#maxLevel) };
  }

  take(count: number): Cells {
    const { values, indexes } = this.#rest;
    this.#rest = { values, indexes: indexes.subarray(count) };
    return { values, indexes: indexes.subarray(0, count) };
  }
}

/** Reads a leaf of a list, a map or a variant. A row's value is lists within lists. */
export class NestedReader {
  /** Decoded rows, of which the first `#taken` have been handed out. */
  #rows: unknown[] = [];
  #taken = 0;
  /** Whether the last row of a page may go on in the next. */
  #isRepeated: boolean;

  constructor(readonly pages: PageReader) {
    this.#isRepeated = pages.schemaPath.slice(1)
      .some(({ element }) => element.repetition_type === "REPEATED");
  }

  get buffered(): number {
    return this.#rows.length - this.#taken;
  }

  async take(count: number): Promise<unknown[]> {
    const wanted = count + Number(this.#isRepeated);
    for (let values = 0; this.buffered < wanted && this.pages.valuesLeft > 0;) {
      if (values > MAX_PAGE_VALUES) throw this.pages.tooLarge("lists");
      this.#rows = this.#rows.slice(this.#taken);
      this.#taken = 0;
      const page = await this.pages.next();
      if (page) orDamaged(() => this.#addRows(page));
      values += page?.count ?? 0;
    }
    const rows = this.#rows.slice(this.#taken, this.#taken += count);
    if (rows.length < count) throw this.pages.damaged("has too few rows");
    return rows;
  }

  #addRows({ definitionLevels, repetitionLevels, values, indexes }: Page): void {
    const found = indexes ? Array.from(indexes, (index) => values[index]) : values;
    const { schemaPath } = this.pages;
    const rows = this.#rows;
    // The library only indexes the levels, though its types ask for arrays.
    const [definitions, repetitions] = [
      definitionLevels,
      repetitionLevels,
    ] as unknown as number[][];
    const all = assembleLists(rows, definitions, repetitions, found, schemaPath);
    // Values that need no assembly come back as they are, and are not added to the rows.
    if (all !== rows) this.#rows = rows.concat(Array.isArray(all) ? all : Array.from<unknown>(all));
  }
}
