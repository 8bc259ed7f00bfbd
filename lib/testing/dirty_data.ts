/** Seeded files with every kind of value in every field, in every framing, and damage to them. */
import { Buffer } from "node:buffer";
import { pick, randomInt } from "../commands/generate/random.ts";

const ODD_TOKENS = String
  .raw`null "" true false [1] [] {} {"a":{"b":[]}} NaN 26.0 1e3 1E+2 -0 -0.0 0
  "007" "7." ".5" "1.2.3" "\ud800" "\ud83d\ude00" "\u0000" "\x" "\u12" "a\/b\\" "\"q\"" "\n\t" "nextSONG"
  "Home" 1e999 tru 01 1. - Infinity 2147483647 2147483648 9007199254740993 9223372036854775808
  1541105830 1541105830.796 1541105830796.0 1541105830796.5 946684799999 4102444799999 4102444800000
  "1541105830796" "2018-11-01T20:57:10Z" {"$numberLong":"1541105830796"} {"N":"7"} {"NULL":true}
  {"seconds":1541105830,"nanos":5} "{\"page\":\"Home\",\"ts\":1}" {"page":"Home","ts":1} "{" "é’😀"
  [{"song_id":"x","title":"y"}] "\u007b\"page\":\"Home\",\"ts\":1}" {"id":5} "{\"id\":\"6\"}"`
  .split(/\s+/);

function randomToken(random) {
  const digits = (most) =>
    Array.from({ length: 1 + randomInt(random, most) }, () => randomInt(random, 10)).join("");
  const letters = () => String.fromCharCode(randomInt(random, pick(random, [128, 128, 0x2000])));
  return pick(random, [
    () => pick(random, ODD_TOKENS),
    () => pick(random, ODD_TOKENS),
    () => `${pick(random, ["", "", "-"])}${BigInt(digits(19))}`,
    () => `${BigInt(digits(9))}.${digits(12)}`,
    () => JSON.stringify(Array.from({ length: randomInt(random, 40) }, letters).join("")),
  ])();
}

/** The text of `record`, with a change or two in about `share` of cases. */
function dirtyRecord(random, record, share, [gap, pad]) {
  const members = Object.entries(record).map(([key, value]) => [key, JSON.stringify(value)]);
  for (let n = 0; n < 2 && random() < share; n++) {
    const at = randomInt(random, members.length);
    const key = pick(random, ["extra", "é", pick(random, members)[0].toUpperCase()]);
    const how = pick(random, ["set", "set", "set", "set", "set", "drop", "rename", "add"]);
    if (how === "set") members[at][1] = randomToken(random);
    else if (how === "rename") members[at][0] = key;
    else if (how === "add") members.push([key, randomToken(random)]);
    else members.splice(at, 1);
  }
  const texts = members.map(([key, token]) => `${gap}"${key}":${pad}${token}`);
  return `{${texts}${gap.replace(/ {2}$/, "")}}`;
}

const quoted = JSON.stringify;
/** Each takes a function that returns a record's text, and one that returns any JSON value. */
const WRAPPERS = [
  (record) => record(),
  (record, any) => `{"key":${any()},"value":${record()},"offset":${any()}}`,
  (record, any) => `{"log":${quoted(`${record()}\n`)},"at":{"pod":${any()}}}`,
  (record) => `{"log":${quoted(`12:00\t[main] ${record()}`)}}`,
  (record, any) => `{"Records":[${record()},${any()}, ${record()}],"next":${any()}}`,
  (record) => `{"a":{"b":[\n${record()},\n{"beat":1},\n${record()}\n]}}`,
  (record, any) => `{"events":[{"id":${any()},"message":${quoted(record())}}]}`,
  (record) => `{"body":${quoted(`{"all":[${record()},${record()}]}`)}}`,
  (record, any) => `{"values":[[${any()},${quoted(record())}],["2",${quoted(record())}]]}`,
  (record) => `{"a":${quoted(`{"b":${quoted(record())}}`)}}`,
  (record) => quoted(record()),
];
const joined = (start, between, end) => (values) => start + values.join(between) + end;
const FRAMINGS = [
  joined("", "\n", "\n"),
  joined("", "\r\n", ""),
  joined("\ufeff", "\r\r", "\r"),
  joined("", "", ""),
  joined("[", ",", "]"),
  joined("[\n  ", ",\n  ", "\n]\n"),
  joined('{"data":[', ", ", '],"count":1}'),
  joined("Nov  1 app[7]: ", "\nNov  2 app[7]: ", "\n"),
];

/** A file of up to `most` values that hold `records`. Half of such files have no wrappers. */
export function dirtyFile(random, records, most = 24) {
  const share = pick(random, [0, 0.05, 0.3]);
  const spacing = pick(random, [["", ""], ["", ""], ["", " "], ["\n  ", " "]]);
  const wrap = random() < 0.5 ? WRAPPERS[0] : pick(random, WRAPPERS);
  const record = () => dirtyRecord(random, pick(random, records), share, spacing);
  const any = () => random() < share ? randomToken(random) : "{}";
  const values = Array.from({ length: 1 + randomInt(random, most) }, () => wrap(record, any));
  return Buffer.from(pick(random, FRAMINGS)(values));
}

export function mutate(random, bytes) {
  const at = randomInt(random, bytes.length);
  const piece = pick(random, [
    Buffer.from(pick(random, [...'{}[]",:\\\n\r 0-e\0', "\ufeff", "NaN", '{"'])),
    Buffer.from([randomInt(random, 256)]),
    bytes.subarray(at, at + randomInt(random, 80)),
    Buffer.alloc(0),
  ]);
  return Buffer.concat([
    bytes.subarray(0, at),
    piece,
    bytes.subarray(at + pick(random, [0, 1, 1, 30])),
  ]);
}
