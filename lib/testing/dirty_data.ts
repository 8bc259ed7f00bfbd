/** Records with every kind of value in every field, and damage to whole files. */
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { below, pick } from "../generate/random.ts";

const digits = (most) => fc.stringMatching(new RegExp(`^[0-9]{1,${most}}$`));
const NUMBER = fc.tuple(fc.constantFrom("", "-"), digits(19), fc.option(digits(18))).map((
  [sign, whole, part],
) => `${sign}${BigInt(whole)}${part === null ? "" : `.${part}`}`);
const TOKEN = fc.oneof(
  NUMBER,
  fc.string({ unit: "binary", maxLength: 4 }).map((text) => JSON.stringify(text)),
  fc.constantFrom(
    ...String
      .raw`null "" true [1] {"a":{"b":[]}} NaN 26.0 1e3 -0 -0.0 "007" "\ud800" "\ud83d\ude00" "\u0000" "\x" "nextSONG" 1e999 tru`
      .split(" "),
  ),
);

/** An arbitrary of a few lines, each `record` with changes. */
export function linesOf(record) {
  const members = Object.entries(record).map(([key, value]) => [key, JSON.stringify(value)]);
  const keys = members.map(([key]) => key);
  const change = fc.record({
    at: fc.nat(members.length - 1),
    token: TOKEN,
    how: fc.constantFrom("set", "set", "set", "set", "drop", "rename", "add"),
    key: fc.constantFrom("extra", ...keys.map((key) => key.toUpperCase())),
  });
  const line = fc.array(change, { maxLength: 2, size: "xsmall" }).map((changes) => {
    const changed = members.map((member) => [...member]);
    for (const { at, token, how, key } of changes) {
      if (how === "set") changed[at][1] = token;
      else if (how === "rename") changed[at][0] = key;
      else if (how === "add") changed.push([key, token]);
      else changed[at][1] = undefined;
    }
    return `{${changed.filter(([, token]) => token).map(([key, token]) => `"${key}":${token}`)}}`;
  });
  return fc.tuple(
    fc.array(line, { minLength: 1, maxLength: 3 }),
    fc.constantFrom("\n", "\r\n", "\n\n"),
  )
    .map(([lines, end]) => Buffer.from(lines.join(end) + end));
}

export function mutate(random, bytes) {
  const at = below(random, bytes.length);
  const piece = pick(random, [
    Buffer.from(pick(random, [...'{}[]",:\\\n\r 0-e', "\ufeff", "NaN", '{"'])),
    Buffer.from([below(random, 256)]),
    bytes.subarray(at, at + below(random, 80)),
    Buffer.alloc(0),
  ]);
  return Buffer.concat([
    bytes.subarray(0, at),
    piece,
    bytes.subarray(at + pick(random, [0, 1, 1, 30])),
  ]);
}
