/**
 * Unpacks an input file into the text that it holds. It removes archives, compression, leading NUL
 * bytes and UTF-16 one layer at a time, as a stream. An archive holds one text for each member.
 * A Parquet file is passed on as it is, in place of a text.
 */
import type { InputSchema } from "../../mapping/input_schema.ts";
import { removePath } from "../../support/busy_files.ts";
import { append, type Spool } from "../../support/storage/spool.ts";
import { foldersOf, isHidden, isInFolder, otherSchema } from "../find/names.ts";
import { UndecodableError } from "../limits.ts";
import { ByteReader, type Chunks } from "./byte_reader.ts";
import { detectFormat, type FileFormat, HEAD_BYTES, type Member } from "./detect_format.ts";
import { ExpansionGuard } from "./expansion.ts";
import { gunzip } from "./gzip.ts";
import { isDocument, refuseHadoopSnappy } from "./other_formats.ts";
import { fromUtf16 } from "./utf16.ts";
import { unzstd } from "./zstd.ts";

const MAX_LAYERS = 4;

export interface UnpackedText {
  /** The file's name, or `FILE!MEMBER`. */
  name: string;
  chunks: Chunks;
  /** Set if these are the bytes of a Parquet file, and not text. */
  parquet?: boolean;
}

export interface UnpackOptions {
  name: string;
  schema: Pick<InputSchema, "name">;
  spool: Pick<Spool, "next">;
  /** The file is an archive of both inputs, so only what is in this input's folder is read. */
  shared?: boolean;
  /** Called for each archive member that is hidden, outside the input folder, or only a link. */
  onSkipped(): void;
  /** Called for each member that is passed over, with its name as `FILE!MEMBER`. */
  onPassedOver?(why: "document" | "excluded", name: string): void;
  /** Called when the file turns out to be an archive. */
  onArchive?(): void;
  /** Whether to leave a member out. A member of an inner archive is given as `ARCHIVE/MEMBER`. */
  isExcluded?(member: string): boolean;
}

interface UnpackContext extends UnpackOptions {
  expansion: ExpansionGuard;
  /** Within a member, its path followed by a slash. */
  above: string;
}

/** Whether a file can be decoded as it is, from any offset. Give at least its first 512 bytes. */
export function isPlain(head: Uint8Array): boolean {
  try {
    return head[0] !== 0 && detectFormat(head) === "plain";
  } catch {
    return false;
  }
}

/** Skips the NULs that are left when a log is truncated while in use, and detects what follows. */
async function readFormat(reader: ByteReader): Promise<FileFormat> {
  refuseHadoopSnappy(await reader.peek(HEAD_BYTES));
  const nuls = await reader.skipNuls();
  const head = await reader.peek(HEAD_BYTES);
  const format = detectFormat(head);
  // UTF-16 starts at an even offset, so an odd NUL is the first half of a big-endian character.
  if (format !== "utf-16le" || nuls % 2 === 0 || head[0] === 0xff) return format;
  reader.unshift(new Uint8Array(1));
  return "utf-16be";
}

async function decodeLayer(
  format: FileFormat,
  reader: ByteReader,
  { onPart }: ExpansionGuard,
): Promise<Chunks> {
  if (format === "gzip") return gunzip(reader);
  if (format === "zstd") return unzstd(reader, onPart);
  if (format === "bzip2") return (await import("./bzip2.ts")).bunzip2(reader, onPart);
  return fromUtf16(reader.rest(), format);
}

/** Records which file or member an error is about, unless an inner layer has done so. */
function withFileName(error: unknown, name: string): unknown {
  if (error instanceof UndecodableError) error.file ??= name;
  return error;
}

async function* withFileNameOnError(chunks: Chunks, name: string): Chunks {
  try {
    yield* chunks;
  } catch (error) {
    throw withFileName(error, name);
  }
}

function lacksFolderError(schema: UnpackOptions["schema"]): UndecodableError {
  const folders = foldersOf(schema).join(" or ");
  return new UndecodableError(`it has no files in ${folders} (name them with --${schema.name})`);
}

/**
 * Removes the outermost layer, and then those inside it. `depth` counts the layers removed so far.
 */
async function* unpackLayer(
  chunks: Chunks,
  name: string,
  depth: number,
  context: UnpackContext,
): AsyncIterable<UnpackedText> {
  const { expansion } = context;
  await using reader = new ByteReader(chunks);
  const format = await readFormat(reader);
  if (format === "plain" || format === "parquet") {
    if (context.shared) throw lacksFolderError(context.schema);
    const content = withFileNameOnError(expansion.countText(reader.rest()), name);
    return yield { name, chunks: content, parquet: format === "parquet" };
  }
  if (depth === MAX_LAYERS) {
    throw new UndecodableError(`it is packed more than ${MAX_LAYERS} deep`);
  }
  if (format === "zip") return yield* unpackZip(reader, name, depth, context);
  if (format === "tar") {
    const { tarMembers } = await import("./tar.ts");
    const members = tarMembers(reader, (member) => shouldRead(member, context), expansion.onPart);
    return yield* unpackMembers(members, name, depth, context);
  }
  const inner = expansion.countLayer(await decodeLayer(format, reader, expansion), depth);
  yield* unpackLayer(inner, name, depth + 1, context);
}

async function* unpackZip(
  reader: ByteReader,
  name: string,
  depth: number,
  context: UnpackContext,
): AsyncIterable<UnpackedText> {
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
    yield* unpackMembers(zipMembers(path, onPart), name, depth, { ...context, shared });
  } finally {
    removePath(path);
  }
}

function shouldRead(member: string, { schema, shared }: UnpackContext): boolean {
  if (isHidden(member) || isInFolder(member, otherSchema(schema))) return false;
  return !shared || isInFolder(member, schema);
}

async function* unpackMembers(
  members: AsyncIterable<Member>,
  archive: string,
  depth: number,
  context: UnpackContext,
): AsyncIterable<UnpackedText> {
  const { schema, shared, expansion, above } = context;
  const seen = { data: 0, document: 0, excluded: 0 };
  function passOver(why: "document" | "excluded", name: string): void {
    seen[why]++;
    context.onPassedOver?.(why, name);
  }
  context.onArchive?.();
  for await (const { name, content } of members) {
    if (!content || !shouldRead(name, context)) {
      if (isHidden(name) || !isInFolder(name, otherSchema(schema))) context.onSkipped();
      continue;
    }
    const inner = `${archive}!${name}`;
    if (context.isExcluded?.(above + name)) {
      passOver("excluded", inner);
      continue;
    }
    try {
      await using reader = new ByteReader(expansion.countLayer(content(), depth));
      if (isDocument(name, await reader.peek(HEAD_BYTES))) {
        passOver("document", inner);
        continue;
      }
      seen.data++;
      const within = { ...context, shared: false, above: `${above}${name}/` };
      yield* unpackLayer(reader.rest(), inner, depth + 1, within);
    } catch (error) {
      throw withFileName(error, inner);
    }
  }
  if (seen.data || seen.excluded) return;
  if (shared) throw lacksFolderError(schema);
  if (seen.document && !above) throw new UndecodableError("it holds only documents, and no data");
}

/**
 * Yields each text in a stored file, as UTF-8 or Windows-1252 bytes. A text can be read only until
 * the next one is requested, and the file is known to be intact only after the last. The caller
 * must not reuse the buffers of `chunks`, and may keep the buffers of a text.
 */
export function unpackFile(chunks: Chunks, options: UnpackOptions): AsyncIterable<UnpackedText> {
  const expansion = new ExpansionGuard();
  const context = { ...options, expansion, above: "" };
  return unpackLayer(expansion.countStored(chunks), options.name, 0, context);
}
