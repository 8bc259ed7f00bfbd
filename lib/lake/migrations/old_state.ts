/** Reads the state files of earlier formats as today's. They stay as they were written. */
import { Buffer } from "node:buffer";
import { LOG_INPUT } from "../../mapping/input_schema.ts";
import { type Expr, type LazyFrame, pl } from "../../support/columns/polars.ts";
import type { Store } from "../../support/storage/store.ts";
import { GROUPS } from "../layout.ts";
import type { LakeOptions, Manifest } from "../manifest/manifest.ts";
import { hasOnlyPlays } from "./old_keys.ts";

/** The page that stands for a play whose own page was not stored, given the `--play-page` of then. */
export function pageOfPlays(playPage: string = LOG_INPUT.only!.value): Expr {
  if (playPage.toLowerCase() === LOG_INPUT.only!.value.toLowerCase()) {
    playPage = LOG_INPUT.only!.value;
  }
  return pl.lit(playPage === "*" ? null : playPage).cast(pl.String).alias("page");
}

/** Gives the rows of a state file from before format 3 their page. */
export function upgraded({ formerPlayPage }: LakeOptions, key: string, rows: LazyFrame): LazyFrame {
  return hasOnlyPlays(key) ? rows.withColumn(pageOfPlays(formerPlayPage)) : rows;
}

/**
 * Adds to a run's options what the old state files cannot be read without. If the lake's options
 * are lost, those files are taken to have been read with the ones that are given now.
 */
export function withFormerPlayPage(now: LakeOptions, old: LakeOptions | "lost"): LakeOptions {
  return { ...now, formerPlayPage: old === "lost" ? [now.playPage].flat()[0] : old.formerPlayPage };
}

/** The times of a day's first and last play. Format 1 has them only in the state. */
export async function playTimes(store: Store, manifest: Manifest, day: string): Promise<number[]> {
  if (manifest.days[day].times) return manifest.days[day].times;
  const times = [];
  for (const { key } of manifest.groups[GROUPS.logs(day)]) {
    const bytes = (await store.load(key))?.bytes;
    const ts = bytes && pl.readParquet(Buffer.from(bytes), { columns: ["ts"] }).getColumn("ts");
    times.push(...ts ? [Number(ts.min()), Number(ts.max())] : [Date.parse(day)]);
  }
  return [Math.min(...times), Math.max(...times)];
}
