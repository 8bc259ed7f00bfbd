/** Streams a tar archive: ustar, pax or GNU. Nothing is unpacked to a path that it names. */
// The library's own parser does not notice an archive that was cut between two members.
import { posix } from "node:path";
import { Header, Pax } from "tar/core";
import { messageOf } from "../../support/errors.ts";
import { UndecodableError } from "../limits.ts";
import type { ByteReader, Chunks } from "./byte_reader.ts";
import type { Member } from "./detect_format.ts";
import { TarLinks } from "./tar_links.ts";

const BLOCK = 512;
const MAX_METADATA_BYTES = 1 << 20;
const TYPE_AT = 156;

function damagedError(why: string): UndecodableError {
  return new UndecodableError(`the tar archive is damaged (${why})`);
}

function truncatedArchiveError(): UndecodableError {
  return new UndecodableError("the tar archive ends early");
}

function parseOrThrow<T>(parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw damagedError(messageOf(error));
  }
}

/** Yields the members in order. A member's content can be read only until the next is requested. */
export async function* tarMembers(
  reader: ByteReader,
  isRead: (name: string) => boolean,
  onHeader: () => void,
): AsyncIterable<Member> {
  const links = new TarLinks(isRead);
  let left = 0;
  async function* body(): Chunks {
    while (left > 0) {
      const bytes = await reader.takeSome(left);
      if (!bytes.length) throw truncatedArchiveError();
      left -= bytes.length;
      yield bytes;
    }
  }
  async function take(length: number): Promise<Uint8Array> {
    const bytes = await reader.take(length);
    if (bytes.length < length) throw truncatedArchiveError();
    return bytes;
  }

  // What `x`, `L` and `K` headers say of the member that follows them.
  let extended: Partial<Pax> = {};
  for (;;) {
    // Two empty blocks end an archive. Another may follow, if they were joined with `cat`.
    const nuls = await reader.skipNuls();
    if (!(await reader.peek(1)).length) {
      if (nuls < 2 * BLOCK) throw truncatedArchiveError();
      return yield* links.dangling();
    }
    onHeader();
    const block = await take(BLOCK);
    const header = parseOrThrow(() => new Header(block, 0, extended));
    const { size, path = "" } = header;
    if (nuls % BLOCK || nuls === BLOCK || !header.cksumValid || size === undefined) {
      throw damagedError("a header is not valid");
    }
    const type = String.fromCharCode(block[TYPE_AT]);
    if ("xXgLK".includes(type)) {
      if (size > MAX_METADATA_BYTES) throw damagedError("a header is too long");
      const bytes = await take(size);
      const text = (): string => new TextDecoder().decode(bytes).split("\0", 1)[0];
      if (type === "L") extended.path = text();
      else if (type === "K") extended.linkpath = text();
      else if (type !== "g") extended = parseOrThrow(() => Pax.parseBytes(bytes, extended));
    } else {
      const name = (extended.path ?? path).replace(/^(\.\/)+/, "");
      const target = extended.linkpath ?? header.linkpath ?? "";
      links.addName(name);
      left = size;
      if (type === "S" || extended.sparse) {
        throw new UndecodableError(`${name} in it is stored sparse (pack it without \`tar -S\`)`);
      } else if (type === "M") {
        throw new UndecodableError("it is one volume of a tar archive in several");
      } else if (type === "2") yield links.link(name, posix.dirname(name), target);
      else if (type === "1") yield links.link(name, ".", target);
      else if ("346".includes(type)) yield { name };
      else if (header.type !== "Directory" && !"DV".includes(type)) yield { name, content: body };
      for await (const _ of body());
      extended = {};
    }
    await take(-size & (BLOCK - 1));
  }
}
