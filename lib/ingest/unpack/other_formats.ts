/**
 * Recognizes files that are not read: data in another format, which is named in the error, and
 * documents, which are passed over if they are in an archive.
 */
import type { Buffer } from "node:buffer";
import { UndecodableError } from "../limits.ts";

const EXPORT = "Export it as JSON, CSV or Parquet";
const REPACK = "Unpack it, or pack it with gzip, zstd, bzip2, zip or tar";
const SAVE = "Save each sheet as CSV";

/** The first bytes of a file as Latin-1 text, what it is, and what to do about it. */
type Signature = [magic: RegExp, name: string, advice?: string];

/** Matches a zip archive by the name of its first member. */
const zipOf = (member: string): RegExp => new RegExp(`^PK\x03\x04.{26}(${member})`, "s");
const bytes = (...hex: string[]): RegExp =>
  new RegExp(`^(${hex.join("|").replace(/\w\w/g, "\\x$&")})`);

const DOCUMENTS: Signature[] = [
  [/^%PDF-/, "a PDF document"],
  [bytes("89504e47", "ffd8ff", "474946383761", "474946383961"), "an image"],
];

const DATA: Signature[] = [
  [bytes("4f626a01"), "an Avro file", EXPORT],
  // A CSV header may start with the same letters, but has no byte that is not text.
  [/^ORC.{0,20}[^\t\n\r -\xff]/s, "an ORC file", EXPORT],
  [/^ARROW1\0/, "an Arrow (Feather) file", EXPORT],
  [bytes("53455106"), "a Hadoop sequence file", EXPORT],
  [/^SQLite format 3\0/, "an SQLite database", EXPORT],
  [/^.{8}DUCK.\0/s, "a DuckDB database", EXPORT],
  [/^PARE.{0,20}[^\t\n\r -\xff]/s, "an encrypted Parquet file", "Export it without encryption"],
  [
    zipOf("\\[Content_Types\\]\\.xml|_rels/|docProps/|xl/"),
    "an Excel workbook or another Office file",
    SAVE,
  ],
  [bytes("d0cf11e0a1b11ae1"), "an Excel workbook (.xls) or another Office file", SAVE],
  [zipOf("mimetype"), "an OpenDocument workbook or text", SAVE],
  [zipOf("Index/\\w+\\.iwa"), "a Numbers workbook", SAVE],
  [bytes("ff060000734e61507059", "82534e4150505900"), "compressed with Snappy", REPACK],
  [bytes("fd377a585a00"), "compressed with xz", REPACK],
  [bytes("04224d18", "02214c18"), "compressed with LZ4", REPACK],
  [bytes("894c5a4f00"), "compressed with LZO", REPACK],
  [bytes("1f9d"), "compressed with compress (.Z)", REPACK],
  [bytes("377abcaf271c"), "a 7-Zip archive", REPACK],
  [bytes("526172211a07"), "a RAR archive", REPACK],
];

const SIGNATURES = [...DOCUMENTS, ...DATA];

function unreadFormatError(name: string, advice?: string): UndecodableError {
  return new UndecodableError(`it is ${name}, which is not read${advice ? `. ${advice}` : ""}`);
}

/** Throws if these are the first bytes of a format that is known, and is not read. */
export function refuseOtherFormat(head: Buffer): void {
  const text = head.toString("latin1", 0, 128);
  const found = SIGNATURES.find(([magic]) => magic.test(text));
  if (found) throw unreadFormatError(found[1], found[2]);
}

/**
 * Throws for Hadoop's Snappy, which has no signature and starts with NULs. A block begins with its
 * length unpacked and packed, and then Snappy itself gives the first of these again, as a varint.
 */
export function refuseHadoopSnappy(head: Buffer): void {
  if (head.length < 12 || head[0] !== 0 || head[4] !== 0 || !head.readUInt32BE(4)) return;
  let length = 0;
  for (let n = 0; n < 4; n++) {
    length += (head[8 + n] & 0x7f) << 7 * n;
    if (head[8 + n] < 0x80) break;
  }
  if (length && length === head.readUInt32BE(0)) {
    throw unreadFormatError("compressed with Hadoop's Snappy", REPACK);
  }
}

const DOCUMENT_NAME =
  /\.(pdf|html?|md|markdown|rst|rtf|docx?|odt|pptx?|css|svg|ico|webp)$|(^|\/)(read[-_ ]?me[^/.]*|licen[cs]e|copying|notice|changelog|changes|authors|citation)(\.txt)?$/i;
const DATA_NAME = /\.((nd)?jsonl?|[ct]sv|parquet|log|gz|zst|bz2|zip|tar|tgz)$/i;
const HTML = /^(\xef\xbb\xbf)?\s*<(!doctype html|html)\b/i;
const JSON_OBJECTS = /^(\xef\xbb\xbf)?[\s[]*\{\s*"/;

/**
 * Whether an archive's member is a document beside the data. Name and content must not disagree: an
 * error page that was saved as `events.json` stands where data is missing, and is no document.
 */
export function isDocument(name: string, head: Buffer): boolean {
  if (DATA_NAME.test(name)) return false;
  const text = head.toString("latin1");
  if (DOCUMENT_NAME.test(name)) return !JSON_OBJECTS.test(text);
  return HTML.test(text) || DOCUMENTS.some(([magic]) => magic.test(text));
}
