import pl from "nodejs-polars";
import { mapConcurrent } from "../../base/concurrency.ts";
import { dropped } from "../../base/memory.ts";
import { DAY_MS, dayOf } from "../../lake/layout.ts";
import type { LakeFile } from "../../lake/manifest.ts";
import { saveState } from "../../lake/parquet.ts";
import { differsFromAbove } from "../../tables/expressions.ts";
import type { Job } from "../engine.ts";
import { dayNumber, sliceByDay } from "./frames.ts";

/** Rows to gather before writing. Input that mixes many days needs more, or its files get tiny. */
const BATCH_ROWS = { ordered: 20_000, mixed: 250_000 };

const DAY = dayNumber("ts");
/** Sources and days come in long runs, and only the first row of each run needs hashing. */
const STARTS_A_RUN = differsFromAbove(["source", "day"]);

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
    const pairs = await plays.lazy().select("source", DAY).filter(STARTS_A_RUN).unique().collect();
    const days = new Set<string>();
    for (const [source, number] of pairs.rows()) {
      const day = dayOf(Number(number) * DAY_MS);
      days.add(day);
      this.daysOfSource.getOrInsert(source, new Set()).add(day);
    }
    this.#batchRows = days.size > 8 ? BATCH_ROWS.mixed : BATCH_ROWS.ordered;
    const slices = days.size > 1
      ? [...await sliceByDay(await plays.lazy().sort("ts").collect(), "ts")]
      : [[[...days][0], plays] as const];
    await mapConcurrent(slices, 4, async ([day, ofDay]) => {
      const file = await saveState(this.job.stage, this.job.spool, `plays-${day}`, ofDay);
      this.files.getOrInsert(day, []).push(file);
    });
    dropped(plays.height);
  }
}
