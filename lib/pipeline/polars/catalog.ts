/** Builds `songs` and `artists`, and prepares the catalog for matching. */
import pl from "nodejs-polars";
import { breathe } from "../../base/concurrency.ts";
import { checkKey } from "../../lake/checks.ts";
import { loadState, saveState } from "../../lake/parquet.ts";
import { encodePartitions, keysOfRows } from "../../lake/partitions.ts";
import { artists } from "../../tables/artists.ts";
import type { Frame } from "../../tables/expressions.ts";
import { candidates, type Lookup, lookupOf } from "../../tables/match.ts";
import { ARTISTS, SONGS, tablesFor } from "../../tables/schema.ts";
import { songs } from "../../tables/songs.ts";
import type { Job } from "../engine.ts";
import { hasChanges } from "../plan.ts";
import { collected, stacked, stageTable, withoutSources } from "./frames.ts";

export interface Catalog {
  /** All of its records. */
  records: Frame;
  songs: Frame;
  artists: Frame;
  lookup: Lookup;
  /** The records before this run, if they have changed and the lake's files can be trusted. */
  previous?: Frame;
  kept: number;
  duplicates: number;
}

/** The rows that are in one frame and not in the other. Each frame's rows must be distinct. */
function differences(a: Frame, b: Frame): Frame {
  return stacked([a, b]).unique({ keep: "none" });
}

async function distinctSongs(records: Frame[]): Promise<number> {
  return records.length ? (await stacked(records).select("song_id").unique().collect()).height : 0;
}

/** Joins the records just read to those that the lake already has. */
export async function mergeCatalog(job: Job, read: pl.DataFrame): Promise<Catalog> {
  const { plan, stage, spool, run } = job;
  const needed = !plan.full || Object.keys(plan.songs.carried).length > 0;
  const old = needed ? await loadState(stage, plan.found.manifest.groups.catalog) : [];
  const carried = old.map((frame) => withoutSources(frame, Object.keys(plan.songs.withdrawn)));
  const all = await stacked([...carried, read.lazy()]).collect();
  const changed = plan.full || hasChanges(plan.songs);
  if (changed) stage.groups.set("catalog", [await saveState(stage, spool, "catalog", all)]);

  const records = all.lazy();
  const songRows = await songs(records).collect();
  const { exact, loose } = lookupOf(candidates(records), run.settings.tables.match);
  const kept = read.height && songRows.height - await distinctSongs(carried);
  const rebuilt = changed || plan.stale.has("artists");
  return {
    records,
    songs: songRows.lazy(),
    artists: rebuilt ? await collected(artists(records)) : songRows.lazy().select("artist_id"),
    lookup: { exact: await collected(exact), loose },
    previous: changed && !plan.full ? stacked(old) : undefined,
    kept,
    duplicates: read.height - kept,
  };
}

/** A lookup of what has changed: only plays that it matches can have changed with it. */
export async function changedLookup(job: Job, catalog: Catalog): Promise<Lookup | undefined> {
  if (!catalog.previous) return undefined;
  const changed = await differences(candidates(catalog.previous), candidates(catalog.records))
    .collect();
  return changed.height ? lookupOf(changed.lazy(), job.run.settings.tables.match) : undefined;
}

async function stageSongPartitions(job: Job, catalog: Catalog): Promise<void> {
  const { plan, stage, run } = job;
  const table = tablesFor(run.settings.tables).songs;
  let rows = await catalog.songs.sort([...table.partitionBy, table.key]).collect();
  let files = plan.found.manifest.groups.songs ?? [];
  if (catalog.previous && !plan.stale.has("songs")) {
    const changed = await differences(songs(catalog.previous), catalog.songs).collect();
    const touched = new Set(keysOfRows(table, changed));
    const wanted = keysOfRows(table, rows).map((key) => touched.has(key));
    const flagged = pl.DataFrame([...rows.getColumns(), pl.Series("wanted", wanted, pl.Bool)]);
    rows = flagged.filter(pl.col("wanted"));
    files = files.filter(({ key }) => !touched.has(key));
  } else files = [];
  for await (const part of encodePartitions(table, rows, job.spool)) {
    files.push(await stage.add(part.key, part.bytes, part.rows));
    await breathe(run.signal);
  }
  stage.groups.set("songs", files);
}

export async function stageCatalog(job: Job, catalog: Catalog): Promise<void> {
  const { plan, run } = job;
  const changed = plan.full || hasChanges(plan.songs);
  if (changed || plan.stale.has("artists")) {
    await checkKey(ARTISTS, catalog.artists);
    await stageTable(job, ARTISTS, await catalog.artists.collect());
  }
  if (changed || plan.stale.has("songs")) {
    await checkKey(SONGS, catalog.songs);
    const table = tablesFor(run.settings.tables).songs;
    if (table.partitionBy.length) await stageSongPartitions(job, catalog);
    else await stageTable(job, table, await catalog.songs.collect());
  }
}
