/**
 * The hash that the song index and the lookup know a song by. It is FNV-1a over the folded title and artist, so
 * it serves both exact and loose matching. It is stored in the lake, which rules out Polars' own
 * hashes: they change from version to version.
 */
import { crc32 } from "node:zlib";
import {
  type Batch,
  type Column,
  columnOf,
  textAt,
  type Utf8Array,
} from "../../support/columns/batch.ts";
import {
  columnValues,
  type DataFrame,
  numberSeries,
  withSeries,
} from "../../support/columns/polars.ts";
import { fold } from "../../tables/fold.ts";

const [BASIS, PRIME] = [0x811c9dc5 | 0, 0x01000193];

export const TITLE_AND_ARTIST: string[] = ["played_title", "played_artist"];

function textHash(text: string): number {
  const folded = fold(text);
  let hash = BASIS;
  for (let at = 0; at < folded.length; at++) hash = Math.imul(hash ^ folded.charCodeAt(at), PRIME);
  return hash;
}

function paired(title: number, artist: number): number {
  return Math.imul(title ^ title >>> 15, PRIME) ^ artist;
}

export function songHash(title: string, artist: string): number {
  return paired(textHash(title), textHash(artist));
}

/** The hash of a text that is plain enough to be folded as bytes, or else 0. */
function plainHash(bytes: Uint8Array, start: number, end: number): number {
  if (start === end || bytes[start] === 0x20 || bytes[end - 1] === 0x20) return 0;
  let hash = BASIS;
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if (byte < 0x20 || byte >= 0x7f) return 0;
    hash = Math.imul(hash ^ (byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte), PRIME);
  }
  return hash;
}

/** A cache, because folding other text takes far longer and the same texts come day after day. */
const known = new Map<string, number>();
const MAX_CACHED = 50_000;

function textHashes(texts: Utf8Array): Int32Array {
  const { offsets, bytes } = texts;
  if (known.size > MAX_CACHED) known.clear();
  const hashes = new Int32Array(offsets.length - 1);
  for (let code = 0; code < hashes.length; code++) {
    hashes[code] = plainHash(bytes, offsets[code], offsets[code + 1]) ||
      known.getOrInsertComputed(textAt(texts, code), textHash);
  }
  return hashes;
}

function pairs(rows: number, ...[title, ofTitle, artist, ofArtist]: Int32Array[]): Int32Array {
  const hashes = new Int32Array(rows);
  for (let row = 0; row < rows; row++) {
    hashes[row] = paired(ofTitle[title[row]], ofArtist[artist[row]]);
  }
  return hashes;
}

/**
 * `songHash` of each row, at the cost of one hash for each distinct text. A row that lacks one of
 * the two can match nothing, so it does not matter what it gets.
 */
export function songHashColumn(batch: Batch, titleAndArtist: string[]): Column {
  const parts = titleAndArtist.map((name) => columnOf(batch, name))
    .flatMap(({ values, dictionary }) => [values as Int32Array, textHashes(dictionary!)]);
  return { name: "heard", type: "int32", values: pairs(batch.rows, ...parts) };
}

/** Fills in `heard` for rows that lack it, such as those that were recovered from the tables. */
export function withSongHashes(rows: DataFrame, titleAndArtist: string[]): DataFrame {
  if (!rows.getColumn("heard").nullCount()) return rows;
  const [titles, artists] = titleAndArtist.map((name) => columnValues<string | null>(rows, name));
  const hashes = titles.map((title, n) => songHash(title ?? "", artists[n] ?? ""));
  return withSeries(rows.drop("heard"), numberSeries("heard", hashes, "int32"));
}

/** Sets `heard` to a hash of an id, by which plays that have a `track_id` find their song. */
export function withTrackHashes(rows: DataFrame, column: string): DataFrame {
  const hashes = columnValues(rows, column).map((id) => paired(crc32(id) | 0, 0));
  return withSeries(rows, numberSeries("heard", hashes, "int32"));
}
