/** Finds the events of erased users in a decoded batch, so that they never reach the state. */
import { erasedPredicate } from "../../lake/erased.ts";
import type { Job } from "../../lake/writing/context.ts";
import { type KeptField, playPagesOf } from "../../mapping/field_mapping.ts";
import { type Batch, type Column, columnOf, isValid, textAt } from "../../support/columns/batch.ts";

export interface ErasedCounts {
  plays: number;
  others: number;
}

/** Returns what kind of event a row is if it is an erased user's, and otherwise nothing. */
export type ErasedRowTest = (row: number) => keyof ErasedCounts | undefined;

/**
 * The fields that must be decoded as well, though they are not stored. A user who was erased by one
 * path of `userId` must stay erased when ids are taken from another.
 */
export function formerIdFields({ options }: Job): KeptField[] {
  return (options.formerUserIds ?? []).map(({ path }, n) => ({
    path,
    type: "string",
    column: `former id ${n}`,
    hidden: true,
  }));
}

/** Applies a test to a text column, once for each distinct value. */
function rowTest(column: Column, test: (text: string) => boolean): (row: number) => boolean {
  const known = new Map<number, boolean>();
  const testCode = (code: number): boolean => test(textAt(column.dictionary!, code));
  return (row) =>
    isValid(column, row) && known.getOrInsertComputed(Number(column.values[row]), testCode);
}

/** Returns a function that makes the test for each batch of events, unless nobody is erased. */
export function erasedEventTests(job: Job): ((batch: Batch) => ErasedRowTest) | undefined {
  if (!job.erased.length) return undefined;
  const stillErased = new Set(job.erased);
  const idColumns = [
    { column: "user_id", isErased: erasedPredicate(job.erased) },
    ...formerIdFields(job).map(({ column }, n) => {
      const hashes = job.options.formerUserIds![n].erased.filter((hash) => stillErased.has(hash));
      return { column, isErased: erasedPredicate(hashes) };
    }),
  ];
  const pages = playPagesOf(job.options);
  return (batch) => {
    const tests = idColumns.map(({ column, isErased }) =>
      rowTest(columnOf(batch, column), isErased)
    );
    const hasPlayPage = rowTest(
      columnOf(batch, "page"),
      (page) => pages.includes(page.toLowerCase()),
    );
    return (row) => {
      if (!tests.some((test) => test(row))) return undefined;
      return pages.includes("*") || hasPlayPage(row) ? "plays" : "others";
    };
  };
}
