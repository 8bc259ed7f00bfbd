/** The task that writes the state of a batch again, as reconciliation has decided. */
import { stageGroups } from "../../lake/state/state_files.ts";
import type { TaskContext } from "../../lake/writing/context.ts";
import type { StagedFile } from "../../lake/writing/staging.ts";
import { concatFrames, filterByValues, type LazyFrame, pl } from "../../support/columns/polars.ts";
import { matching } from "./pairing.ts";
import type { RowKeys } from "./row_keys.ts";
import {
  loadSourceRows,
  type MissingRows,
  notInInput,
  outrankedAmong,
  salvageKey,
} from "./source_rows.ts";

export interface Rewrite extends MissingRows {
  /** The missing sources that are kept. The rows of all others leave. */
  kept: string[];
  /** Those of `kept` whose rows came from the tables. Such a copy gives way to the input. */
  salvaged: string[];
  /** The serial of the version that is being built. */
  serial: number;
}

/**
 * Gives each kept row the values of its twin, if a present file has the same record. That file has
 * just been read with another field mapping, so the two would otherwise become two events.
 */
function followingTwins(kept: LazyFrame, fresh: LazyFrame, { values }: RowKeys): LazyFrame {
  const twins = fresh.drop("source").join(kept.select("source", ...values).unique(), {
    on: values,
    nullsEqual: true,
  });
  return concatFrames([matching(kept, fresh, values, "anti"), twins]);
}

/** Returns the new file of each group that has rows left. */
export async function rewriteState(
  context: TaskContext,
  task: Rewrite,
): Promise<Record<string, StagedFile>> {
  const { batch, keys, salvaged } = task;
  const rows = await loadSourceRows(context, task);
  const staying = filterByValues(rows.lacking, "source", task.kept, "semi").drop("replacement");
  let kept = concatFrames([
    filterByValues(staying, "source", salvaged, "anti"),
    notInInput(filterByValues(staying, "source", salvaged, "semi"), rows, salvageKey(batch, keys)),
  ]);
  if (keys.remapped) kept = followingTwins(kept, rows.fresh, keys);
  const ofLogs = batch.days.length > 0;
  const keptAt = pl.col("kept_at").fillNull(pl.lit(task.serial).cast(pl.Int32));
  if (ofLogs) {
    const { outranked, others } = outrankedAmong(kept, rows, keys);
    kept = concatFrames([others, outranked.withColumn(keptAt)]);
  } else kept = kept.withColumn(keptAt);
  const all = concatFrames([rows.present, kept]).drop(
    ofLogs ? ["other_page"] : ["other_page", "ts"],
  );
  return stageGroups(context, batch, all);
}
