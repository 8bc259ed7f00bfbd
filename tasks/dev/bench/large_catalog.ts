/** Writes a catalog of any size into one file, a part at a time, so that it needs little memory. */
import { Buffer } from "node:buffer";
import { dirname, join } from "node:path";
import { makeTracks, type Track } from "../../../lib/commands/generate/catalog.ts";
import type { Recipe } from "../../../lib/commands/generate/generate.ts";
import { append } from "../../../lib/support/storage/spool.ts";

export const CATALOG_FILE = "song_data/songs.json";

const SONGS_PER_PART = 20_000;
/** Listeners choose among at most this many songs, which are spread over the whole catalog. */
const MAX_PLAYED = 250_000;

/** Makes each part of the catalog in turn, and returns the tracks that listeners choose from. */
export function sampleCatalog({ seed, songs }: Recipe, onPart?: (part: Track[]) => void): Track[] {
  const share = Math.min(1, MAX_PLAYED / songs);
  const played: Track[] = [];
  for (let done = 0; done < songs; done += SONGS_PER_PART) {
    // A part also numbers the tracks that the catalog lacks, so it needs more ids than songs.
    const part = makeTracks(seed + done, Math.min(SONGS_PER_PART, songs - done), 2 * done);
    onPart?.(part);
    played.push(...part.slice(0, Math.ceil(part.length * share)));
  }
  return played;
}

/** Writes the catalog of an input folder, and returns the tracks that listeners choose from. */
export function writeCatalog(folder: string, recipe: Recipe): Track[] {
  const file = join(folder, CATALOG_FILE);
  Deno.mkdirSync(dirname(file), { recursive: true });
  return sampleCatalog(recipe, (part) => {
    const lines = part.filter(({ path }) => path).map(({ song }) => `${JSON.stringify(song)}\n`);
    append(file, Buffer.from(lines.join("")));
  });
}
