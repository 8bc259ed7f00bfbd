/** Reads the state files of earlier formats as today's. They stay as they were written. */
import { Buffer } from "node:buffer";
import { LOG_INPUT, READ_FROM_COLUMN } from "../../mapping/input_schema.ts";
import { type Expr, type LazyFrame, pl } from "../../support/columns/polars.ts";
import type { Store } from "../../support/storage/store.ts";
import { groupOfState, GROUPS } from "../layout.ts";
import type { LakeOptions, Manifest } from "../manifest/manifest.ts";
import { type InputName, mappingHash, type Source } from "../manifest/sources.ts";
import { hasOnlyPlays, schemaOfKey } from "./old_keys.ts";

/** The page that stands for a play whose own page was not stored, given the `--play-page` of then. */
export function pageOfPlays(playPage: string = LOG_INPUT.only!.value): Expr {
  if (playPage.toLowerCase() === LOG_INPUT.only!.value.toLowerCase()) {
    playPage = LOG_INPUT.only!.value;
  }
  return pl.lit(playPage === "*" ? null : playPage).cast(pl.String).alias("page");
}

/** What `read_from` is in a row of which the rest of the record is not known. */
export const UNKNOWN_RECORD = "unknown";

/**
 * Gives the rows of a state file from before format 3 their page, and marks those from before format
 * 4, which kept no unread key.
 */
export function upgraded({ formerPlayPage }: LakeOptions, key: string, rows: LazyFrame): LazyFrame {
  if (!groupOfState(key) || schemaOfKey(key) >= 4) return rows;
  const marked = rows.withColumn(pl.lit(UNKNOWN_RECORD).alias(READ_FROM_COLUMN));
  return hasOnlyPlays(key) ? marked.withColumn(pageOfPlays(formerPlayPage)) : marked;
}

/** Whether a source was read with these options, but before format 4. */
export function lacksOnlyUnreadKeys(
  name: InputName,
  { dialect }: Source,
  options: LakeOptions,
): boolean {
  return dialect === mappingHash(name, { ...options, droppedFields: ["*"] });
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
