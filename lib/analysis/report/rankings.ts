/** Shows the names of songs and artists, and rankings of them. */
import { repairedText } from "../../tables/double_encoding.ts";
import { aside, card, cellBar, NOTHING, rows, table } from "./blocks.ts";
import { type Html, markup } from "./html.ts";
import type { Ranked, Rankings } from "./period_data.ts";

/** A song, or an artist if it has no key `title`. */
type Named = Pick<Ranked, "title" | "artist">;

export function nameOf({ title, artist }: Named): Html {
  return title === undefined
    ? markup`<bdi>${artist ?? "(no name)"}</bdi>`
    : markup`<bdi>${title ?? "(no title)"}</bdi> <small><bdi>${artist ?? ""}</bdi></small>`;
}

/** Stands under a table of names, if one of them is double-encoded, and says how to mend it. */
export function garbledNote(shown: Named[]): Html {
  const garbled = shown.flatMap(({ title, artist }) => [title, artist])
    .find((name) => name && repairedText(name));
  if (!garbled) return NOTHING;
  return aside(
    markup`<bdi>${garbled}</bdi> is probably <bdi>${repairedText(garbled)!}</bdi>.
Run <code>etl --repair-text</code> to mend such names.`,
  );
}

export function rankingCard(title: string, note: string, heading: string, ranked: Ranked[]): Html {
  if (!ranked.some(({ title, artist }) => title || artist)) return NOTHING;
  const lines = ranked.map((one) => [nameOf(one), cellBar(one.plays, ranked[0].plays), one.plays]);
  return card(title, note, markup`${table([heading, "", "Plays"], lines)}${garbledNote(ranked)}`);
}

export function topSongsAndArtists({ topSongs, topArtists }: Rankings, note: string): Html {
  return rows(
    rankingCard("Top songs", note, "Song", topSongs),
    rankingCard("Top artists", note, "Artist", topArtists),
  );
}
