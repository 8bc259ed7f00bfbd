/**
 * `lib/tables/fold.ts` in SQL. Spark has no Unicode normal forms, and its letter cases depend on
 * the Java version, so the script carries the tables of the function that the default engine uses.
 */
import { foldCharacter, MOST_REPAIRS, WINDOWS_1252_SIGNS } from "../tables/fold.ts";
import { UTF8 } from "./grammar.ts";
import { is, stored, text, view, withValue } from "./sql.ts";
import { trimmed } from "./values.ts";

const CONTROLS = String.fromCharCode(...Array.from({ length: 32 }, (_, n) => 0x80 + n));
const HANGUL = { first: 0xac00, last: 0xd7a3 };
/** No character from here on has a case, a decomposition or a combining class. */
const LAST_TO_FOLD = 0x30000;

/** Reads text that has one character for each byte as Windows-1252. */
export function fromLatin1(value: string): string {
  return `translate(${value}, ${text(CONTROLS)}, ${text(WINDOWS_1252_SIGNS)})`;
}

function repaired(value: string): string {
  return withValue(
    "latin1",
    `translate(${value}, ${text(WINDOWS_1252_SIGNS)}, ${text(CONTROLS)})`,
    `if(${is("latin1", UTF8)}, string(encode(latin1, 'ISO-8859-1')), ${value})`,
  );
}

/** Hangul syllables decompose by arithmetic, which saves 11,172 rows. */
function jamo(char: string): string {
  const letter = (code: string): string => `decode(unhex(hex(${code})), 'UTF-16BE')`;
  const letters = `concat(${letter("4352 + s div 588")}, ${letter("4449 + s % 588 div 28")},
      if(s % 28 = 0, '', ${letter("4519 + s % 28")}))`;
  return withValue("s", `ascii(${char}) - ${HANGUL.first}`, letters);
}

function characters(): string[] {
  const codes = Array.from({ length: LAST_TO_FOLD }, (_, code) => code);
  return codes.filter((code) => code < HANGUL.first || code > 0xdfff)
    .map((code) => String.fromCodePoint(code));
}

/** Combining marks in groups of one class, in the order that normal forms put them in. */
function markClasses(all: string[]): string[] {
  const swaps = (a: string, b: string): boolean => (a + b).normalize("NFD") !== a + b;
  const marks = all.filter((char) =>
    /\p{M}/u.test(char) && !swaps(char, "") && (swaps("\u0345", char) || swaps(char, "\u0334"))
  ).sort((a, b) => Number(swaps(a, b)) - Number(swaps(b, a)));
  return marks.map((mark, n) => n && swaps(mark, marks[n - 1]) ? `|${mark}` : mark).join("")
    .split("|");
}

const eachCharacter = (value: string): string => `regexp_extract_all(${value}, '(?s).', 0)`;

/** Makes the view `folds`, with the `folded` form of each `spelling` that a query gives. */
export function folds(spellings: string, folder: string): string[] {
  const all = characters();
  const letters = all.filter((char) => foldCharacter(char) !== char)
    .map((char) => char + foldCharacter(char));
  let mended = "spelling";
  for (let n = 0; n < MOST_REPAIRS; n++) mended = withValue(`t${n}`, mended, repaired(`t${n}`));
  const plain = is("spelling", "[ -~]*+");
  const capitals = "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
  return [
    view(
      "letters",
      `SELECT left(entry, 1) AS letter, substr(entry, 2) AS parts
FROM (SELECT explode(split(${text(letters.join("|"))}, '[|]')) AS entry)`,
    ),
    view(
      "marks",
      `SELECT pos + 1 AS class, explode(${eachCharacter("col")}) AS part
FROM (SELECT posexplode(split(${text(markClasses(all).join("|"))}, '[|]')))`,
    ),
    ...stored("spellings", spellings, folder),
    ...stored(
      "folds",
      `WITH spelled AS (
  SELECT spelling, posexplode(${eachCharacter(mended)}) AS (n, letter)
  FROM spellings WHERE NOT ${plain}
), decomposed AS (
  SELECT spelling, n, posexplode(${
        eachCharacter(`coalesce(parts, if(ascii(letter) BETWEEN ${HANGUL.first} AND ${HANGUL.last},
    ${jamo("letter")}, letter))`)
      }) AS (m, part)
  FROM spelled LEFT JOIN letters USING (letter)
), clustered AS (
  SELECT *, count_if(class IS NULL) OVER (PARTITION BY spelling ORDER BY n, m) AS base
  FROM decomposed LEFT JOIN marks USING (part)
)
SELECT spelling, ${
        trimmed("array_join(sort_array(collect_list(struct(base, class, n, m, part))).part, '')")
      } AS folded
FROM clustered GROUP BY spelling
UNION ALL
SELECT spelling, translate(trim(spelling), '${capitals}', '${capitals.toLowerCase()}')
FROM spellings WHERE ${plain}`,
      folder,
    ),
  ];
}
