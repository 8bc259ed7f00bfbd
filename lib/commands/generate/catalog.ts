/** Generates a synthetic song catalog in the shape of the Million Song Dataset. */
import { pick, pickSkewed, type Random, randomInt, seeded } from "./random.ts";
import { ADJECTIVES, FIRST_NAMES, LAST_NAMES, NOUNS, PLACES, VERSIONS } from "./vocabulary.ts";

/** A song record, with the source's keys in the source's order. */
export interface Song {
  num_songs: number;
  artist_id: string;
  artist_latitude: number | null;
  artist_longitude: number | null;
  artist_location: string;
  artist_name: string;
  song_id: string;
  title: string;
  duration: number;
  year: number;
}

/** A song that listeners can play. Only those with a `path` are in the catalog. */
export interface Track {
  song: Song;
  path?: string;
}

function letters(random: Random, count: number): string {
  const letter = (): string => String.fromCharCode(65 + randomInt(random, 26));
  return Array.from({ length: count }, letter).join("");
}

/** An id in the Million Song Dataset's shape. `index` makes it unique. */
function makeId(random: Random, prefix: string, index: number): string {
  return `${prefix}${letters(random, 5)}12${index.toString(16).toUpperCase().padStart(9, "0")}`;
}

function makeArtist(random: Random, index: number): Pick<Song, keyof Song & `artist_${string}`> {
  const place = random() < 0.6 ? pick(random, PLACES) : undefined;
  const mapped = random() < 0.6 ? place : undefined;
  return {
    artist_id: makeId(random, "AR", index),
    artist_latitude: mapped?.latitude ?? null,
    artist_longitude: mapped?.longitude ?? null,
    artist_location: place?.city ?? "",
    artist_name: random() < 0.5
      ? `The ${pick(random, ADJECTIVES)} ${pick(random, NOUNS)}s`
      : `${pick(random, FIRST_NAMES[random() < 0.5 ? "F" : "M"])} ${pick(random, LAST_NAMES)}`,
  };
}

function makeTitle(random: Random): string {
  const words = [pick(random, ADJECTIVES), pick(random, NOUNS)];
  if (random() < 0.4) words.push("of the", pick(random, NOUNS));
  if (random() < 0.15) words.push(pick(random, VERSIONS));
  return words.join(" ");
}

/**
 * `count` catalog songs and a quarter as many that the catalog lacks, most popular first. Their ids
 * are numbered from `firstId`, so that a large catalog can be made in parts.
 */
export function makeTracks(seed: number, count: number, firstId = 0): Track[] {
  const random = seeded(seed);
  // Real catalogs have few songs per artist and year, which is what makes `songs` so many files.
  const artists = Array.from({ length: count }, (_, index) => makeArtist(random, firstId + index));
  const tracks: Track[] = [];
  for (let listed = 0; listed < count;) {
    const artist = pickSkewed(random, artists, 1.3);
    const song: Song = {
      num_songs: 1,
      ...artist,
      artist_name: random() < 0.03
        ? `${artist.artist_name} feat. ${pick(random, artists).artist_name}`
        : artist.artist_name,
      song_id: makeId(random, "SO", firstId + tracks.length),
      title: makeTitle(random),
      duration: (11_000_000 + randomInt(random, 14_000_000) + randomInt(random, 14_000_000)) /
        100_000,
      year: random() < 0.3 ? 0 : 2018 - Math.floor(random() ** 2 * 55),
    };
    if (tracks.length % 5 === 2) {
      tracks.push({ song });
      continue;
    }
    const folders = `A${letters(random, 2)}`;
    const name = makeId(random, `TR${folders}`, listed++);
    tracks.push({ song, path: `song_data/${[...folders].join("/")}/${name}.json` });
  }
  return tracks;
}
