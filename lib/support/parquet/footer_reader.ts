/**
 * Walks through the Thrift fields of a Parquet file's footer, for the edits that change one field
 * and copy every other byte. It is apart from `footer.ts` because every worker of a build loads it,
 * and it needs no more of hyparquet than its Thrift reader.
 */
import type { Buffer } from "node:buffer";
import { readStruct, readVarInt, type Struct } from "./thrift.ts";

/** A file ends with the length of its footer, and then "PAR1". */
export const TRAILER_BYTES = 8;

export class FooterReader {
  readonly view: DataView;
  /** The position in the file. It begins at the footer's second field, the schema. */
  offset: number;
  #start: number;

  constructor(file: Uint8Array) {
    const end = file.length - TRAILER_BYTES;
    this.view = new DataView(file.buffer, file.byteOffset, file.length);
    this.offset = this.#start = end - this.view.getUint32(end, true);
    this.skipInteger(); // 1 version
  }

  skipInteger(): void {
    this.offset++;
    readVarInt(this);
  }

  /** Reads a field that is a list of structs. Each is yielded with the offset where it starts. */
  *list(): Generator<[Struct, start: number]> {
    this.offset++;
    const short = this.view.getUint8(this.offset++) >> 4;
    for (let left = short < 15 ? short : readVarInt(this); left > 0; left--) {
      const start = this.offset;
      yield [readStruct(this), start];
    }
  }

  structs(): Struct[] {
    return Array.from(this.list(), ([struct]) => struct);
  }

  /** Corrects the footer's length in a copy of the file in which only the footer was edited. */
  withNewLength(edited: Buffer): Buffer {
    const end = edited.length - TRAILER_BYTES;
    edited.writeUInt32LE(end - this.#start, end);
    return edited;
  }
}
