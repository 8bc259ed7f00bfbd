/** Packed files for tests, made by programs that share no code with our readers. */
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { unpackFile } from "../ingest/unpack/contents.ts";
import { LOG_INPUT } from "../mapping/input_schema.ts";

/** What a Python script writes to `out`. It finds its argument, from JSON, in `given`. */
function python(script, given) {
  const start = "import base64, bz2, io, json, sys, tarfile, zipfile\n" +
    "given = json.load(sys.stdin); out = io.BytesIO(); raw = base64.b64decode\n";
  return execFileSync("python3", [
    "-c",
    `${start}${script}\nsys.stdout.buffer.write(out.getvalue())`,
  ], {
    input: JSON.stringify(given),
    maxBuffer: 1 << 26,
  });
}

const encoded = (content) => Buffer.from(content).toString("base64");

const listed = (members) =>
  Object.entries(members).map(([name, content]) =>
    content.type ? [name, "", content] : [name, encoded(content), {}]
  );

/** A member is its bytes, or fields of its header such as `{ type: "2", linkname }`. */
export const tar = (members, format = "PAX") =>
  python(
    `with tarfile.open(fileobj=out, mode="w", format=tarfile.${format}_FORMAT) as archive:
  for name, content, fields in given:
    info = tarfile.TarInfo(name); info.size = len(raw(content))
    for key, value in fields.items(): setattr(info, key, value.encode() if key == "type" else value)
    archive.addfile(info, io.BytesIO(raw(content)))`,
    listed(members),
  );

export const zip = (members) =>
  python(
    `with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
  for name, content, _ in given: archive.writestr(name, raw(content))`,
    listed(members),
  );

export const bzip2 = (content, level = 1) =>
  python(`out.write(bz2.compress(raw(given), ${level}))`, encoded(content));

export async function* inChunks(bytes, step = 1 << 20) {
  for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step);
}

/** The texts in a file named `f`, by name, and how many members were skipped. */
export async function unpack(file, { step, schema = LOG_INPUT, folder, shared } = {}) {
  const found = { texts: {}, skipped: 0 };
  const spool = { next: (suffix) => join(folder, crypto.randomUUID() + suffix) };
  const chunks = file instanceof Uint8Array ? inChunks(file, step) : file;
  const onSkipped = () => found.skipped++;
  for await (const text of unpackFile(chunks, { name: "f", schema, spool, shared, onSkipped })) {
    found.texts[text.name] = Buffer.concat(await Array.fromAsync(text.chunks)).toString();
  }
  return found;
}
