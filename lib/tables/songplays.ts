import pl from "nodejs-polars";
import { type Frame, YEAR_AND_MONTH } from "./expressions.ts";
import { candidates, lookupOf, withSongs } from "./match.ts";
import { columnsOf, SONGPLAYS, type TableOptions } from "./schema.ts";

/** Shapes plays that have been matched into the table's rows. */
export function factRows(matched: Frame, unmatched: TableOptions["unmatched"]): Frame {
  const kept = unmatched === "drop" ? matched.filter(pl.col("song_id").isNotNull()) : matched;
  return kept.withColumns(...YEAR_AND_MONTH).select(...columnsOf(SONGPLAYS));
}

/** The `songplays` table: one row per play, with the ids of the song that it matches, if any. */
export function songplays(
  plays: Frame,
  catalog: Frame,
  options: Partial<Pick<TableOptions, "match" | "unmatched">> = {},
): Frame {
  const lookup = lookupOf(candidates(catalog), options.match ?? "exact");
  return factRows(withSongs(plays, lookup), options.unmatched ?? "keep");
}
