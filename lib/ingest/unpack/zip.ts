/** Reads the members of a zip archive with yauzl, and verifies each member's checksum. */
// @ts-types="@types/yauzl"
import yauzl from "yauzl";
import { crc32 } from "node:zlib";
import { messageOf } from "../../support/errors.ts";
import { UndecodableError } from "../limits.ts";
import type { Chunks } from "./byte_reader.ts";
import type { Member } from "./detect_format.ts";

function damagedError(error: unknown): UndecodableError {
  return new UndecodableError(`the zip archive cannot be unpacked (${messageOf(error)})`);
}

/**
 * Whether an entry of the index starts at this offset. Some programs let the count of entries wrap
 * at 65,536, and the library trusts the count, so it would miss the rest.
 */
function isEntryAt(path: string, offset: number): boolean {
  using file = Deno.openSync(path);
  const magic = new Uint8Array(4);
  file.seekSync(offset, Deno.SeekMode.Start);
  file.readSync(magic);
  return magic.toHex() === "504b0102";
}

/** The files in a zip archive on disk. Nothing is unpacked to a path that the archive names. */
export async function* zipMembers(path: string, onEntry: () => void): AsyncIterable<Member> {
  const zip = await yauzl.openPromise(path, { autoClose: false }).catch((error: unknown) => {
    throw damagedError(error);
  });
  async function* content(entry: yauzl.Entry): Chunks {
    let checksum = 0;
    try {
      for await (const chunk of await zip.openReadStreamPromise(entry)) {
        checksum = crc32(chunk, checksum);
        yield chunk;
      }
    } catch (error) {
      throw damagedError(error);
    }
    if (checksum !== entry.crc32) throw damagedError("the checksum is wrong");
  }
  try {
    for await (const entry of zip.eachEntry()) {
      onEntry();
      if (entry.fileName.endsWith("/")) continue;
      yield { name: entry.fileName, content: () => content(entry) };
    }
    if (isEntryAt(path, Number(zip.readEntryCursor))) {
      throw damagedError("it has more files than its index counts");
    }
  } catch (error) {
    throw error instanceof UndecodableError ? error : damagedError(error);
  } finally {
    zip.close();
  }
}
