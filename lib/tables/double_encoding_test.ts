// Which text is taken for double-encoded, and what it is repaired to.
import { deepStrictEqual, equal } from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { repairedText } from "./double_encoding.ts";
import { fold } from "./fold.ts";

const asLatin1 = (text) => Buffer.from(text).toString("latin1");
const asWindows1252 = (text) => new TextDecoder("windows-1252").decode(Buffer.from(text));

Deno.test("text that was misread once, twice or three times is repaired", () => {
  const meant = [
    ...["Björk", "BJÖRK", "São Paulo", "CAFÉ", "Ã", "It’s", "Ångström", "Voilà", "CORAZÓN"],
    ...["Łódź", "București", "Nguyễn", "Да", "Ελλάδα", "日本", "שלום", "😀", "5°"],
  ];
  for (const misread of [asLatin1, asWindows1252]) {
    let garbled = meant;
    for (let times = 1; times <= 3; times++) {
      garbled = garbled.map(misread);
      deepStrictEqual(garbled.map(repairedText), meant);
    }
  }
});

Deno.test("a repair stops at the correct text, although that could be decoded once more", () => {
  const once = asWindows1252("CAFÉ…");
  deepStrictEqual([once, asLatin1(once)].map(repairedText), ["CAFÉ…", "CAFÉ…"]);
});

Deno.test("correct text is left alone, even if its characters would be valid UTF-8 as bytes", () => {
  const correct = [
    ...["", "Björk", "São Paulo", "SÃO PAULO", "Ã", "à la", "日本", "Sigur Rós / BjÃ¶rk"],
    ...["CAFÉ…", "NESCAFÉ®", "JOSÉ’S", "CAFÉ–BAR", "IRMÃ…", "IRMÃ’S", "KYLLÄ…", "PÅ…"],
    ...["Fuß…", "ÚŽAS", "2×½", "voilà\u00a0–", "É\u00a0o amor", "café…”"],
  ];
  deepStrictEqual(correct.filter(repairedText), []);
});

Deno.test("a repaired text folds as it did before, and needs no further repair", () => {
  const text = fc.string({ unit: fc.constantFrom(..."Aa ÃÉÂÐ¶…’öß日"), maxLength: 5 });
  const mistakes = fc.array(fc.constantFrom(asLatin1, asWindows1252), { maxLength: 5 });
  const property = fc.property(text, mistakes, (text, mistakes) => {
    const garbled = mistakes.reduce((text, misread) => misread(text), text);
    const repaired = repairedText(garbled) ?? garbled;
    equal(fold(repaired), fold(garbled));
    equal(repairedText(repaired), undefined);
  });
  fc.assert(property, { seed: 26, numRuns: 2000 });
});
