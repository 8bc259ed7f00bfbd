/** Takes archives, compression, leading NUL bytes and UTF-16 off a stored file. */
import type { InputSchema } from "../../input/input_schema.ts";
import { append, type Spool } from "../../storage/spool.ts";
import { foldersOf, isHidden, isInFolder, otherThan } from "../find/names.ts";
import { UndecodableError } from "../limits.ts";
import { ByteReader, type Chunks } from "./byte_reader.ts";
import { Expansion } from "./expansion.ts";
import { type Form, HEAD_BYTES, type Member, sniff } from "./forms.ts";
import { gunzip } from "./gzip.ts";
import { fromUtf16 } from "./utf16.ts";
import { unzstd } from "./zstd.ts";

const MOST_LAYERS = 4;

export interface Content {
  /** The file's name, or `FILE!MEMBER`. */
  name: string;
  chunks: Chunks;
}

export interface ContentOptions {
  name: string;
  schema: Pick<InputSchema, "name">;
  spool: Pick<Spool, "next">;
  /** The file is an archive of both inputs, so only what is in this input's folder is read. */
  shared?: boolean;
  /** Called for each member of an archive that is hidden, astray, or only a link to another. */
  onSkipped(): void;
}

type Context = ContentOptions & { expansion: Expansion };

/** Whether a file can be decoded as it is, from any offset. Give at least its first 512 bytes. */
export function isPlain(head: Uint8Array): boolean {
  try {
    return head[0] !== 0 && sniff(head) === "plain";
  } catch {
    return false;
  }
}

/** Passes over the NULs that truncating a log in use leaves, and tells what follows them. */
async function formOf(reader: ByteReader): Promise<Form> {
  const nuls = await reader.skipNuls();
  const head = await reader.peek(HEAD_BYTES);
  const form = sniff(head);
  // UTF-16 starts at an even offset, so an odd NUL is the first half of a big-endian character.
  if (form !== "utf-16le" || nuls % 2 === 0 || head[0] === 0xff) return form;
  reader.unshift(new Uint8Array(1));
  return "utf-16be";
}

async function decoded(form: Form, reader: ByteReader, { onPart }: Expansion): Promise<Chunks> {
  if (form === "gzip") return gunzip(reader);
  if (form === "zstd") return unzstd(reader, onPart);
  if (form === "bzip2") return (await import("./bzip2.ts")).bunzip2(reader, onPart);
  return fromUtf16(reader.rest(), form);
}

function blame(error: unknown, name: string): unknown {
  if (error instanceof UndecodableError) error.file ??= name;
  return error;
}

async function* blaming(chunks: Chunks, name: string): Chunks {
  try {
    yield* chunks;
  } catch (error) {
    throw blame(error, name);
  }
}

function lacksFolder(kind: ContentOptions["schema"]): UndecodableError {
  const folders = foldersOf(kind).join(" or ");
  return new UndecodableError(`it has no files in ${folders} (name them with --${kind.name})`);
}

async function* peel(
  chunks: Chunks,
  name: string,
  depth: number,
  context: Context,
): AsyncIterable<Content> {
  const { expansion } = context;
  await using reader = new ByteReader(chunks);
  const form = await formOf(reader);
  if (form === "plain" && context.shared) throw lacksFolder(context.schema);
  if (form === "plain") return yield { name, chunks: blaming(expansion.text(reader.rest()), name) };
  if (depth === MOST_LAYERS) {
    throw new UndecodableError(`it is packed more than ${MOST_LAYERS} deep`);
  }
  if (form === "zip") return yield* unzipped(reader, name, depth, context);
  if (form === "tar") {
    const { tarMembers } = await import("./tar.ts");
    const members = tarMembers(reader, (member) => isRead(member, context), expansion.onPart);
    return yield* eachMember(members, name, depth, context);
  }
  const inner = expansion.layer(await decoded(form, reader, expansion), depth);
  yield* peel(inner, name, depth + 1, context);
}

async function* unzipped(
  reader: ByteReader,
  name: string,
  depth: number,
  context: Context,
): AsyncIterable<Content> {
  const { zipMembers } = await import("./zip.ts");
  const { schema, spool, expansion: { onPart } } = context;
  const path = spool.next(".zip"); // its index is at the end, so it cannot stream
  append(path, new Uint8Array());
  async function hasFolder(): Promise<boolean> {
    for await (const member of zipMembers(path, onPart)) {
      if (isInFolder(member.name, schema)) return true;
    }
    return false;
  }
  try {
    for await (const chunk of reader.rest()) append(path, chunk);
    const shared = context.shared && await hasFolder();
    yield* eachMember(zipMembers(path, onPart), name, depth, { ...context, shared });
  } finally {
    Deno.removeSync(path);
  }
}

function isRead(member: string, { schema, shared }: Context): boolean {
  if (isHidden(member) || isInFolder(member, otherThan(schema))) return false;
  return !shared || isInFolder(member, schema);
}

async function* eachMember(
  members: AsyncIterable<Member>,
  archive: string,
  depth: number,
  context: Context,
): AsyncIterable<Content> {
  const { schema, shared, expansion } = context;
  const within = { ...context, shared: false };
  let found = false;
  for await (const { name, content } of members) {
    if (!content || !isRead(name, context)) {
      if (isHidden(name) || !isInFolder(name, otherThan(schema))) context.onSkipped();
      continue;
    }
    found = true;
    const inner = `${archive}!${name}`;
    try {
      yield* peel(expansion.layer(content(), depth), inner, depth + 1, within);
    } catch (error) {
      throw blame(error, inner);
    }
  }
  if (shared && !found) throw lacksFolder(schema);
}

/**
 * Each text in a stored file, as UTF-8 or Windows-1252 bytes. A text can be read only until the
 * next is asked for, and the file is known to be whole only when there is none left. The buffers of
 * `chunks` must not be used again, and those of a text may be kept.
 */
export function unpackFile(chunks: Chunks, options: ContentOptions): AsyncIterable<Content> {
  const expansion = new Expansion();
  return peel(expansion.packed(chunks), options.name, 0, { ...options, expansion });
}
