import pl from "nodejs-polars";
import { DAY_MS, dayOf } from "../../lake/layout.ts";
import type { LakeFile } from "../../lake/manifest.ts";
import { saveState } from "../../lake/parquet.ts";
import { int64 } from "../../tables/expressions.ts";
import type { Job } from "../engine.ts";

/** Rows to gather before writing. Input that mixes many days needs more, or its files get tiny. */
const BATCH_ROWS = { ordered: 20_000, mixed: 250_000 };

/** Sorts plays into state files by UTC day as they are read, so that memory stays bounded. */
export class DaySorter {
  readonly files: Map<string, LakeFile[]> = new Map();
  readonly daysOfSource: Map<string, Set<string>> = new Map();
  #held: pl.DataFrame[] = [];
  #rows = 0;
  #batchRows = BATCH_ROWS.ordered;

  constructor(private job: Job) {}

  async add(plays: pl.DataFrame): Promise<void> {
    if (!plays.height) return;
    this.#held.push(plays);
    this.#rows += plays.height;
    if (this.#rows >= this.#batchRows) await this.flush();
  }

  async flush(): Promise<void> {
    if (!this.#rows) return;
    const plays = pl.concat(this.#held, { rechunk: false, how: "vertical" });
    [this.#held, this.#rows] = [[], 0];
    const dayNumber = pl.col("ts").div(int64(DAY_MS));
    const pairs = await plays.lazy().select("source", dayNumber.alias("day")).unique().collect();
    const numbers = new Set<number>();
    for (const [source, number] of pairs.rows()) {
      numbers.add(Number(number));
      this.daysOfSource.getOrInsert(source, new Set()).add(dayOf(Number(number) * DAY_MS));
    }
    this.#batchRows = numbers.size > 8 ? BATCH_ROWS.mixed : BATCH_ROWS.ordered;
    for (const number of numbers) {
      const day = dayOf(number * DAY_MS);
      const ofDay = numbers.size > 1
        ? await plays.lazy().filter(dayNumber.eq(int64(number))).collect()
        : plays;
      const file = await saveState(this.job.stage, this.job.spool, `plays-${day}`, ofDay);
      this.files.getOrInsert(day, []).push(file);
    }
  }
}
