/**
 * A play that was recovered from the tables may have a title or an artist that `--repair-text`
 * repaired, while its log has the text as it came. Both are part of a play's key, so the two would
 * count as two plays. These steps let them be known as one. They do not ask whether the option is
 * set, because the run that wrote the tables may have had other options than the lake now knows of.
 */
import { concatFrames, type DataFrame, type LazyFrame, pl } from "../../support/columns/polars.ts";
import { PLAY_KEY } from "../../tables/plays.ts";
import { withRepairedText } from "../../tables/repair_text.ts";
import { TITLE_AND_ARTIST } from "./song_hash.ts";

/** Returns each row as it is, and again as a table with repaired text would have it. */
export function inBothSpellings(rows: DataFrame): LazyFrame {
  return concatFrames([rows.lazy(), withRepairedText(rows, TITLE_AND_ARTIST).lazy()]);
}

/** Gives each row of a salvaged source the spelling that its play has in a row of any other source. */
export function withLoggedSpellings(
  rows: LazyFrame,
  all: LazyFrame,
  salvaged: string[],
): LazyFrame {
  const isSalvaged = pl.col("source").isIn(salvaged);
  const logged = (name: string): string => `logged ${name}`;
  const copies = TITLE_AND_ARTIST.map((name) => pl.col(name).alias(logged(name)));
  const originals = all.filter(isSalvaged.not()).select(...PLAY_KEY, ...copies).collectSync();
  const twins = withRepairedText(originals, TITLE_AND_ARTIST).lazy()
    .sort(TITLE_AND_ARTIST.map(logged)).unique({ subset: PLAY_KEY, keep: "first" });
  const spellings = TITLE_AND_ARTIST.map((name) =>
    pl.when(isSalvaged).then(pl.col(logged(name)).fillNull(pl.col(name))).otherwise(pl.col(name))
      .alias(name)
  );
  return rows.join(twins, { on: PLAY_KEY, how: "left", nullsEqual: true, maintainOrder: "left" })
    .withColumns(...spellings).drop(TITLE_AND_ARTIST.map(logged));
}
