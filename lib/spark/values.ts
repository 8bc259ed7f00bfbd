/** `lib/extract/values.ts` and `timestamps.ts` in SQL. Values travel as text, to share an array. */
import type { FieldType } from "../extract/kinds.ts";
import { EARLIEST, EPOCH_NUMBER, ISO_8601, TOO_LATE } from "../extract/timestamps.ts";
import { NUMERIC } from "../extract/values.ts";
import { WHOLE_STRING } from "./grammar.ts";
import { is, pattern, withValue } from "./sql.ts";

const r = String.raw;
/** What JavaScript's `trim` takes off. */
const BLANK = r`[\t-\r\p{Zs}\x{2028}\x{2029}\x{feff}]`;

export function trimmed(value: string): string {
  return `regexp_replace(${value}, ${pattern(r`\A${BLANK}++|${BLANK}++\z`)}, '')`;
}

/** The text of a string token. */
export function unquoted(token: string): string {
  return `if(contains(${token}, chr(92)), from_json('[' || ${token} || ']', 'array<string>')[0],
      substr(${token}, 2, length(${token}) - 2))`;
}

/** A number's value in plain digits, or null if the text is no number. */
export function plainDigits(number: string): string {
  const parts = `split(regexp_replace(${number}, ${
    pattern(r`\A(?:\+|(-))?(\d*)\.?(\d*)(?:[eE](.+))?\z`)
  }, '$1 $2 $3 $4'), ' ')`;
  const exponent = "if(p[3] = '', 0, try_cast(p[3] AS int))";
  const pointed = withValue(
    "point",
    `100 + length(p[1]) + ${exponent}`,
    "overlay(repeat('0', 100) || p[1] || p[2] || repeat('0', 100) PLACING '.' FROM point + 1 FOR 0)",
  );
  const size = `regexp_replace(${pointed}, ${pattern(r`\A0+(?=\d)|\.?0*\z`)}, '')`;
  const signed = `regexp_replace(p[0] || ${size}, ${pattern(r`\A-(?=0\z)`)}, '')`;
  return `CASE
      WHEN ${is(number, r`0|[1-9]\d{0,99}`)} THEN ${number}
      WHEN length(${number}) <= 100 AND ${is(number, NUMERIC.source)}
      THEN ${withValue("p", parts, `if(${exponent} BETWEEN -99 AND 99, ${signed}, NULL)`)} END`;
}

/** An array of an epoch number in milliseconds, as read in each of `UNITS` in turn. */
function inEachUnit(plain: string): string {
  const whole = `try_cast(split_part(${plain}, '.', 1) AS bigint)`;
  const fraction = `cast(rpad(split_part(${plain}, '.', 2), 7, '0') AS bigint)`;
  const seconds = `least(${whole}, ${TOO_LATE}) * 1000 + (${fraction} + 5) div 10000`;
  return `array(${whole}, ${seconds}, ${whole} div 1000, ${whole} div 1000000)`;
}

function fromIso(text: string): string {
  const groups = Array.from({ length: 10 }, (_, n) => `$${n + 1}`).join(" ");
  const parts = `split(regexp_replace(${text}, ${pattern(ISO_8601.source)}, '${groups}'), ' ')`;
  const [hour, minute, second] = [3, 4, 5].map((n) => `lpad(p[${n}], 2, '0')`);
  const local = `concat(p[0], '-', p[1], '-', p[2], ' ', ${hour}, ':', ${minute}, ':', ${second})`;
  const offset = "if(p[7] = '-', -60000, 60000) * (int('0' || p[8]) * 60 + int('0' || p[9]))";
  const ms = `unix_millis(try_cast(${local} AS timestamp)) + int(rpad(p[6], 3, '0')) - ${offset}`;
  return withValue("p", parts, ms);
}

/**
 * A struct of `ms`, and `unit` as an index into `UNITS`, or null. `m` is a member with `text` and
 * `plain`.
 */
export function instant(m: string): string {
  const readings = `CASE
      WHEN ${is(`${m}.text`, EPOCH_NUMBER.source)} THEN ${inEachUnit(`${m}.plain`)}
      WHEN ${is(`${m}.text`, ISO_8601.source)} THEN array(${fromIso(`${m}.text`)}) END`;
  return `get(filter(transform(${readings}, (ms, unit) -> named_struct('ms', ms, 'unit', unit)),
      t -> t.ms >= ${EARLIEST} AND t.ms < ${TOO_LATE}), 0)`;
}

/** The value of a member as each type, or null where it cannot be one. */
export function conversions(m: string): Record<FieldType, string> {
  const whole = (type: string): string =>
    `if(contains(${m}.plain, '.'), NULL, string(try_cast(${m}.plain AS ${type})))`;
  return {
    text: `CASE WHEN NOT startswith(${m}.token, '"') THEN ${m}.plain
        WHEN ${is(`${m}.token`, WHOLE_STRING)} THEN ${m}.text END`,
    int32: whole("int"),
    int64: whole("bigint"),
    double: `CASE WHEN length(${m}.text) <= 100 AND ${is(`${m}.text`, NUMERIC.source)}
        AND abs(double(${m}.text)) < double('Infinity') THEN string(double(${m}.text) + 0D) END`,
    time: `string(${instant(m)}.ms)`,
  };
}
