/**
 * The framer's parser state: what it knows between two values, above all which arrays and wrapper
 * objects it is inside. A long or damaged wrapper is not read as one value. The framer steps into
 * it, and reads the items of its array one at a time.
 */
import { HEAD_BYTES } from "../kernel/memory_map.ts";
import { MAX_RECORD_BYTES } from "../limits.ts";
import { matchAt } from "./broken_records.ts";
import type { FieldLookup } from "./field_lookup.ts";
import { JsonNode } from "./json_node.ts";
import { countLines } from "./json_scanner.ts";
import { PaddedBytes } from "./padded_bytes.ts";
import { findRecordArray } from "./wrappers.ts";

/** An array or a wrapper object that the framer has entered and not yet left. */
export interface OpenContainer {
  isArray: boolean;
  /** The keys that lead to it, joined by dots. */
  path: string;
  /** The line on which it opened, or 0 if that was before this byte range. */
  line: number;
  /** Whether it seems to be written on one line. If it is damaged, it then ends with that line. */
  oneLine: boolean;
  /** Whether a broken value has been found in it. */
  damaged: boolean;
}

/** All that a framer knows between two values. */
export interface ParserState {
  /** The open containers, outermost first. */
  containers: OpenContainer[];
  /** The indentation of the current line. */
  indent: number;
  /** Whether anything but white space has been read on the current line. */
  lineHasText: boolean;
  /**
   * Whether a value has been read outside any container. This decides what `[]` is: an empty batch
   * in a file of arrays, but a stray value in a file of objects.
   */
  sawTopLevelValue: boolean;
}

export const AFTER_ITEM = /\s*[,\]]/y;
const MAX_CONTAINERS = 48;

/** Returns the node for a value that lies directly in the innermost open container. */
export function nodeIn(
  containers: readonly OpenContainer[],
  text: PaddedBytes,
  start: number,
  end: number,
): JsonNode {
  const container = containers.at(-1);
  const node = new JsonNode(text, start, end, container?.path);
  node.isArrayItem = container?.isArray ?? false;
  return node;
}

/**
 * If these bytes begin a wrapper with an array of records, pushes the containers down to that
 * array, and returns the offset after its opening bracket.
 */
export function enterWrapper(
  containers: OpenContainer[],
  bytes: Uint8Array,
  line: number,
  lookup: FieldLookup,
): number | undefined {
  if (containers.length > MAX_CONTAINERS) return undefined;
  // A value that is too long for a record is entered if it has any array of objects. An error
  // that names their keys helps more than one about its size.
  const tooLong = bytes.length > MAX_RECORD_BYTES;
  const head = PaddedBytes.of(bytes.subarray(0, tooLong ? 16 * HEAD_BYTES : HEAD_BYTES));
  const array = findRecordArray(nodeIn(containers, head, 0, head.length), lookup, tooLong);
  // If no comma or bracket follows any item, this is not an array. It is a record that was cut
  // off just after a bracket, followed by the next records.
  const isRealArray = array?.open().some(({ end, broken, isObject, isString, isArray }) =>
    (isObject || isString || isArray) && (broken || matchAt(AFTER_ITEM, head, end))
  );
  if (!array || !isRealArray) return undefined;
  const oneLine = !countLines(bytes, 0, array.open()[0].start);
  const outer = containers.length;
  for (let node: JsonNode | undefined = array; node; node = node.parent) {
    containers.splice(outer, 0, {
      isArray: node.isArray,
      path: node.path,
      line,
      oneLine,
      damaged: false,
    });
  }
  return array.start + 1;
}
