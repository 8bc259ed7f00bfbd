/** The arrays and wrappers that a framer is within. */
import { HEAD_BYTES } from "../kernel/memory_map.ts";
import { MAX_RECORD_BYTES } from "../limits.ts";
import { matchAt } from "./damage.ts";
import { countLines } from "./json_scanner.ts";
import type { Vocabulary } from "./key_vocabulary.ts";
import { Padded } from "./padded.ts";
import { Part } from "./parts.ts";
import { arrayIn } from "./wrappers.ts";

/** An array or a wrapper that has been opened and not yet closed. */
export interface Frame {
  isArray: boolean;
  path: string;
  /** Where it opened, or 0 if that was before this range. */
  line: number;
  /** Whether it is a wrapper that seems to be on one line, and so ends with that if damaged. */
  oneLine: boolean;
  damaged: boolean;
}

/** All that a framer knows between two values. */
export interface Stance {
  frames: Frame[];
  indent: number;
  lineHasText: boolean;
  /** `[]` is an empty batch in a file of arrays, and a stray value among objects. */
  sawBare: boolean;
}

export const AFTER_ITEM = /\s*[,\]]/y;
const MOST_FRAMES = 48;

/** A value of the innermost frame. */
export function partIn(frames: readonly Frame[], text: Padded, start: number, end: number): Part {
  const frame = frames.at(-1);
  const part = new Part(text, start, end, frame?.path);
  part.listed = frame?.isArray ?? false;
  return part;
}

/**
 * If these bytes begin a wrapper with an array of records, opens the frames down to that array, and
 * gives the place after its bracket.
 */
export function stepInto(
  frames: Frame[],
  bytes: Uint8Array,
  line: number,
  vocabulary: Vocabulary,
): number | undefined {
  if (frames.length > MOST_FRAMES) return undefined;
  // Rather than refuse it for its size, read whatever it lists, if only to name the keys.
  const tooLong = bytes.length > MAX_RECORD_BYTES;
  const head = Padded.of(bytes.subarray(0, tooLong ? 16 * HEAD_BYTES : HEAD_BYTES));
  const array = arrayIn(partIn(frames, head, 0, head.length), vocabulary, tooLong);
  // Without a comma, it is a record that was cut at a bracket, and the records that follow it.
  const goesOn = array?.open().some(({ end, broken, isObject, isString, isArray }) =>
    (isObject || isString || isArray) && (broken || matchAt(AFTER_ITEM, head, end))
  );
  if (!array || !goesOn) return undefined;
  const oneLine = !countLines(bytes, 0, array.open()[0].start);
  const outer = frames.length;
  for (let part: Part | undefined = array; part; part = part.parent) {
    frames.splice(outer, 0, {
      isArray: part.isArray,
      path: part.path,
      line,
      oneLine,
      damaged: false,
    });
  }
  return array.start + 1;
}
