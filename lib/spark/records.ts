/**
 * Reads one input into a row for each record, with its outcome. Logs are read by line, so that a
 * large file is shared among tasks. Catalog files are read whole, so that any framing will do.
 */
import { UNDEFINED_IN_1252, UTF8_SEQUENCE } from "../extract/careful.ts";
import { HIDDEN } from "../extract/find_inputs.ts";
import { fieldsToRead, type FieldType, type Kind, plainKey } from "../extract/kinds.ts";
import { EXPECTED } from "../extract/values.ts";
import { fromLatin1 } from "./fold.ts";
import * as json from "./grammar.ts";
import { definitions, FILE_LOCATION, filesView, is, pattern, text, withValue } from "./sql.ts";
import { conversions, instant, plainDigits, trimmed, unquoted } from "./values.ts";

const r = String.raw;

const SQL_TYPES: Record<FieldType, string> = {
  text: "string",
  int32: "int",
  int64: "bigint",
  double: "double",
  time: "bigint",
};

/** The columns of the catalog or of the plays, as the lake's state has them. */
export function stateColumns(kind: Kind): Record<string, string> {
  const columns = kind.fields.map(({ column, type }) => [column, SQL_TYPES[type]]);
  return { ...Object.fromEntries(columns), source: "string" };
}

const byLine = (kind: Kind): boolean => kind.name === "logs";
const list = (items: string[]): string => `array(${items.map(text).join(", ")})`;
const breaksIn = (value: string): string => `regexp_count(${value}, ${pattern(r`\r\n?|\n`)})`;

/** Gives `raw`, a piece with one character for each byte, or else `clean`, a whole clean line. */
function framing(kind: Kind, root: string): string {
  const [plain, drifted] = [false, true].map((extraKeys) =>
    byLine(kind) ? is("value", json.cleanLine(kind, extraKeys)) : "false"
  );
  const marks = `array_join(transform(pieces, p -> CASE
      WHEN ${is("p", json.BLANKS)} THEN ''
      WHEN ${is("p", r`${json.BLANKS}[\[\],]`)} THEN right(p, 1) ELSE 'r' END), '')`;
  return `texts AS (
  SELECT ${FILE_LOCATION} AS source,
    input_file_block_start() AS block, value,
    CASE WHEN ${plain} THEN array()
      WHEN ${drifted} THEN filter(json_object_keys(value),
        key -> NOT array_contains(${list(json.knownKeys(kind))}, key)) END AS clean_keys
  FROM ${kind.name}_files
), cut AS (
  SELECT *, clean_keys IS NOT NULL AS is_clean, monotonically_increasing_id() AS position,
    if(clean_keys IS NOT NULL, array(NULL), regexp_extract_all(
    decode(binary(value), 'ISO-8859-1'), ${pattern(json.pieceOf(kind))}, 0)) AS pieces
  FROM texts
  WHERE NOT substr(source, ${[...root].length + 2}) RLIKE ${pattern(HIDDEN.source)}
), marked AS (
  SELECT *, if(is_clean, 'r', ${marks}) AS marks FROM cut
), summed_up AS (
  SELECT source, block, position, pieces, if(is_clean, value, NULL) AS clean, clean_keys,
    is_clean OR ${is("marks", r`(?:(?:r|\[[r,]*+\]),*+)*+`)} AS balanced,
    NOT contains(marks, '[') AS bare
  FROM marked
), pieces AS (
  SELECT source, block, position, piece_number, clean, clean_keys, balanced, bare,
    ${byLine(kind) ? "int(piece_number = 0)" : breaksIn("piece")} AS lines,
    regexp_replace(piece, ${pattern(r`\A${json.BLANKS}`)}, '') AS raw
  FROM summed_up LATERAL VIEW posexplode(pieces) AS piece_number, piece
)`;
}

/** Gives `form`, and for an object `members`, each with its `value` or else `unfit`. */
function decoding(kind: Kind): string {
  const types = list(fieldsToRead(kind).map(({ type }) => type));
  const parts = [1, 2].map((n) => `regexp_extract(member, ${pattern(json.MEMBER_PARTS)}, ${n})`);
  const field = `int(array_position(${list(json.knownKeys(kind).map(plainKey))},
        translate(lower(key), '_- ', ''))) - 1`;
  const keyed = `named_struct('key', key, 'token', ${parts[1]},
      'field', ${field})`;
  const asText = `CASE WHEN m.token IN ('null', 'NaN') THEN ''
      WHEN NOT startswith(m.token, '"') THEN m.token
      WHEN get(${types}, m.field) = 'text' THEN ${unquoted("m.token")}
      ELSE ${trimmed(unquoted("m.token"))} END`;
  const cases = Object.entries(conversions("m"))
    .map(([type, value]) => `WHEN '${type}' THEN ${value}`);
  return `decoded AS (
  SELECT *, ${is("raw", json.UTF8)} AS utf8, CASE
    WHEN clean IS NOT NULL THEN 'clean'
    WHEN raw IN ('', '[', ']', ',') THEN 'none'
    WHEN ${is("raw", json.OBJECT)} THEN 'object'
    WHEN ${is("raw", json.OTHER_VALUE)} THEN 'not_an_object'
    ELSE 'broken_json' END AS form
  FROM pieces
), objects AS (
  SELECT *, CASE WHEN form != 'object' THEN NULL
    WHEN utf8 THEN string(encode(raw, 'ISO-8859-1'))
    WHEN NOT raw RLIKE ${pattern(`${UTF8_SEQUENCE.source}|${UNDEFINED_IN_1252.source}`)}
    THEN ${fromLatin1("raw")} END AS object
  FROM decoded
), keyed AS (
  SELECT *, transform(regexp_extract_all(object, ${pattern(json.MEMBER)}, 0),
    member -> ${
    withValue("key", withValue("quoted", parts[0], unquoted("quoted")), keyed)
  }) AS keyed
  FROM objects
), texts_of AS (
  SELECT *, transform(filter(keyed, m -> get(${types}, m.field) IS NOT NULL),
    m -> named_struct('key', m.key, 'token', m.token, 'field', m.field,
      'type', ${types}[m.field], 'text', ${asText})) AS given
  FROM keyed
), converted AS (
  SELECT *, transform(
    transform(filter(given, m -> m.text != ''), m -> named_struct('key', m.key, 'token', m.token,
      'field', m.field, 'type', m.type, 'text', m.text, 'plain', ${plainDigits("m.text")})),
    m -> named_struct('key', m.key, 'token', m.token, 'field', m.field, 'type', m.type,
      'unit', if(m.type = 'time', ${instant("m")}.unit, NULL),
      'value', CASE m.type
        ${cases.join("\n        ")} END)) AS members
  FROM texts_of
)`;
}

/** Gives `row`, a struct of the fields, and `faults`, an array with each field's fault or null. */
function judging(kind: Kind): string {
  const fields = fieldsToRead(kind);
  const expected = Object.entries(EXPECTED).flat().map(text).join(", ");
  const fault = `named_struct('reason', if(m.type = 'time', 'bad_ts', 'bad_value'),
      'detail', m.key || if(m.value IS NULL,
        ' is ' || left(m.token, 40) || ', which is not ' || map(${expected})[m.type],
        ' is given twice, with different values'))`;
  const eachField = (body: string): string =>
    `if(members IS NULL, NULL, transform(sequence(0, ${fields.length - 1}), n -> ${body}))`;
  const schema = fields.map(({ key, type }) => `\`${key}\` ${SQL_TYPES[type]}`).join(", ");
  const cells = fields.map(({ key, type }, n) =>
    `'${key}', cast(cells[${n}] AS ${SQL_TYPES[type]})`
  );
  return `valued AS (
  SELECT *, ${
    eachField("get(filter(members, m -> m.field = n AND m.value IS NOT NULL), 0).value")
  } AS cells
  FROM converted
), judged AS (
  SELECT *, ${
    eachField(`try_element_at(transform(
    filter(members, m -> m.field = n AND (m.value IS NULL OR m.value != cells[n])),
    m -> ${fault}), -1)`)
  } AS faults,
    if(form = 'clean', from_json(clean, '${schema}'),
      named_struct(${cells.join(", ")})) AS row
  FROM valued
)`;
}

/** A struct of `reason` and `detail`. The reasons `kept`, `other` and `none` are no faults. */
function verdict(kind: Kind): string {
  const outcome = (reason: string, detail = "NULL"): string =>
    `named_struct('reason', '${reason}', 'detail', ${detail})`;
  const faultIn = (n: number): string => `WHEN faults[${n}] IS NOT NULL THEN faults[${n}]`;
  const { only, fields } = kind;
  return [
    "CASE",
    `WHEN form = 'none' THEN ${outcome("none")}`,
    `WHEN form = 'broken_json' THEN ${outcome("broken_json", "'not valid JSON'")}`,
    `WHEN form = 'not_an_object' THEN ${outcome("not_an_object", "'not a JSON object'")}`,
    `WHEN form = 'object' AND object IS NULL THEN ${
      outcome("bad_encoding", "'neither UTF-8 nor Windows-1252'")
    }`,
    ...only
      ? [
        faultIn(fields.length),
        `WHEN NOT lower(row.${only.key}) <=> '${only.value}' THEN ${outcome("other")}`,
      ]
      : [],
    ...fields.flatMap(({ key, required }, n) => [
      faultIn(n),
      ...required
        ? [`WHEN row.${key} IS NULL THEN ${outcome(required, `'${key} is missing'`)}`]
        : [],
    ]),
    `ELSE ${outcome("kept")} END`,
  ].join("\n    ");
}

/** Why the default engine might read this text, where Spark would only reject it. */
function unreadable(kind: Kind): string {
  const opened = `regexp_count(regexp_replace(raw, ${pattern(json.STRING)}, ''), '[{\\\\[]')`;
  const within = byLine(kind) ? "on its line" : "in the file";
  return `CASE
    WHEN NOT balanced THEN 'an array does not close ${within}'
    WHEN form != 'broken_json' THEN NULL
    WHEN ${byLine(kind)} AND raw RLIKE ${
    pattern(json.KEY_FIRST)
  } THEN 'an event spans several lines'
    WHEN ${opened} > ${json.MOST_DEPTH + 1} THEN 'a record nests more than ${json.MOST_DEPTH} deep'
    END`;
}

/** Lists the files twice. Only the first view can tell their sizes and times. */
export function filesOf(kind: Kind, location: string): string[] {
  const options = { recursiveFileLookup: "true" };
  return [
    filesView(`${kind.name}_listing`, { format: "binaryFile", location, options }),
    filesView(`${kind.name}_files`, {
      format: "text",
      location,
      options: { ...options, wholetext: String(!byLine(kind)) },
    }),
  ];
}

/** The query over {@linkcode filesOf}. */
export function recordsOf(kind: Kind, root: string): string {
  const columns = kind.fields.map(({ key, column, type }) => {
    const value = type === "text" ? `nullif(row.${key}, '')` : `row.${key}`;
    return `if(verdict.reason = 'kept', ${value}, NULL) AS ${column}`;
  });
  return `WITH ${framing(kind, root)}, ${decoding(kind)}, ${judging(kind)}, decided AS (
  SELECT *, ${verdict(kind)} AS verdict
  FROM judged
)
SELECT source, block, position, piece_number, lines, bare,
  verdict.reason, verdict.detail, form = 'clean' AS fast,
  if(verdict.detail IS NULL OR raw IS NULL, 0, ${breaksIn("raw")}) AS lines_within,
  CASE WHEN verdict.detail IS NULL THEN NULL WHEN form = 'clean' THEN clean
    WHEN utf8 THEN string(encode(raw, 'ISO-8859-1')) ELSE raw END AS text,
  ${unreadable(kind)} AS unreadable,
  object IS NOT NULL AND NOT utf8 AS windows_1252,
  ${
    kind.only
      ? `verdict.reason = 'other' AND nullif(row.${kind.only.key}, '') IS NULL`
      : "false"
  } AS untyped,
  if(verdict.reason = 'kept', get(filter(members, m -> m.unit > 0), 0).unit, NULL) AS unit,
  coalesce(clean_keys, transform(filter(keyed, m -> m.field < 0), m -> left(m.key, 100)))
    AS extra_keys,
  ${columns.join(",\n  ")}
FROM decided`;
}

/** The columns of {@linkcode recordsOf}. */
export function recordColumns(kind: Kind): string {
  return "block bigint, position bigint, piece_number int, " +
    "lines int, bare boolean, reason string, detail string, fast boolean, lines_within int, " +
    "text string, unreadable string, windows_1252 boolean, untyped boolean, unit int, " +
    "extra_keys array<string>, " +
    definitions(stateColumns(kind));
}
