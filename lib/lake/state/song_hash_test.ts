import { deepStrictEqual, equal } from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { songHash, songHashColumn, TITLE_AND_ARTIST } from "./song_hash.ts";

function column(name, texts) {
  let end = 0;
  const offsets = Int32Array.from([0, ...texts.map((text) => end += Buffer.byteLength(text))]);
  const dictionary = { offsets, bytes: Buffer.from(texts.join("")) };
  return { name, type: "string", values: Int32Array.from(texts.keys()), dictionary };
}

Deno.test("a play's hash from its bytes is the hash of its text", () => {
  const text = fc.string({ unit: fc.constantFrom(..."@AZ[`az{ ~\t\x7fÃ¶É\u00a0😀"), maxLength: 4 });
  const agree = fc.property(fc.array(fc.tuple(text, text)), (pairs) => {
    const columns = ["played_title", "played_artist"]
      .map((name, n) => column(name, pairs.map((pair) => pair[n])));
    const { values } = songHashColumn({ rows: pairs.length, columns }, TITLE_AND_ARTIST);
    deepStrictEqual([...values], pairs.map((pair) => songHash(...pair)));
  });
  fc.assert(agree, { seed: 1 });
});

Deno.test("the hash is part of the format, and takes no notice of case", () => {
  equal(songHash(" JÓGA", "BjÃ¶rk"), songHash("jóga", "Björk"));
  equal(songHash("Jóga", "Björk"), 521452230);
});
