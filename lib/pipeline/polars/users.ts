/** Builds `users` from each user's last play, which the lake's state remembers between runs. */
import pl from "nodejs-polars";
import { settle } from "../../base/concurrency.ts";
import { checkKey, checkReferences } from "../../lake/checks.ts";
import { DAY_MS } from "../../lake/layout.ts";
import { loadState, saveState } from "../../lake/parquet.ts";
import { type Frame, int64 } from "../../tables/expressions.ts";
import { distinctPlays } from "../../tables/plays.ts";
import { columnsOf, USERS } from "../../tables/schema.ts";
import { lastPlays, users } from "../../tables/users.ts";
import type { Job } from "../engine.ts";
import { collected, stacked, stageTable } from "./frames.ts";

const dayOfPlay = pl.col("songplay_id").div(int64(DAY_MS * 1_000_000));

function noPlays(): Frame {
  const text = columnsOf(USERS).map((column) => pl.Series(column, [], pl.String));
  return pl.DataFrame([...text, pl.Series("songplay_id", [], pl.Int64)]).lazy();
}

export class UsersBuilder {
  #last: Frame[] = [noPlays()];
  #referenced: Frame[] = [noPlays().select("user_id")];

  constructor(private job: Job) {}

  /** Takes in a rebuilt day. */
  async add(plays: Frame, facts: Frame): Promise<void> {
    const [last, referenced] = await settle([
      collected(lastPlays(plays)),
      collected(facts.select("user_id").unique()),
    ]);
    this.#last.push(last);
    this.#referenced.push(referenced);
    if (this.#last.length < 8) return;
    const merged = await settle([
      collected(lastPlays(stacked(this.#last.splice(0)))),
      collected(stacked(this.#referenced.splice(0)).unique()),
    ]);
    this.#last.push(merged[0]);
    this.#referenced.push(merged[1]);
  }

  async stage(rebuilt: Set<string>): Promise<void> {
    const { job } = this;
    const others = Object.keys(job.plan.found.manifest.days).filter((day) => !rebuilt.has(day));
    let last = await collected(lastPlays(stacked(this.#last)));
    if (others.length) last = await this.#withOtherDays(last, others);
    const rows = await users(last).collect();
    await checkKey(USERS, rows.lazy());
    await checkReferences(stacked(this.#referenced), USERS, rows.lazy());
    await stageTable(job, USERS, rows);
    const state = await saveState(job.stage, job.spool, "last-plays", await last.collect());
    job.stage.groups.set("last-plays", [state]);
  }

  async #withOtherDays(fresh: Frame, days: string[]): Promise<Frame> {
    const { stage, plan, run } = this.job;
    const load = async (group: string): Promise<Frame> =>
      stacked(await loadState(stage, plan.found.manifest.groups[group]));
    const old = (await load("last-plays")).withColumn(dayOfPlay.alias("day"));
    const numbers = pl.Series("day", days.map((day) => Date.parse(day) / DAY_MS)).cast(pl.Int64);
    const standing = old.join(pl.DataFrame([numbers]).lazy(), { on: "day", how: "semi" });
    let last = await collected(lastPlays(stacked([fresh, standing.drop("day")])));

    // A user's last play may have left with its file. The one before it is then in an older day.
    const sameOrLater = pl.col("songplay_id").gtEq(pl.col("before"));
    const before = old.select("user_id", pl.col("songplay_id").alias("before"));
    const intact = last.join(before, { on: "user_id" }).filter(sameOrLater).select("user_id");
    let unsettled = await before.join(intact, { on: "user_id", how: "anti" }).collect();
    for (const day of days.toSorted().reverse()) {
      const later = last.filter(dayOfPlay.gt(int64(Date.parse(day) / DAY_MS))).select("user_id");
      unsettled = await unsettled.lazy().join(later, { on: "user_id", how: "anti" }).collect();
      if (!unsettled.height) break;
      run.signal.throwIfAborted();
      const ofDay = lastPlays(distinctPlays(await load(`plays/${day}`)));
      last = await collected(lastPlays(stacked([last, ofDay])));
    }
    return last;
  }
}
