import { deepStrictEqual, equal, match } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { ndjson, play } from "../../testing/fixtures.ts";
import { tar, unpack, zip } from "../../testing/packing.ts";
import { parquetFiles } from "../../testing/parquet_files.ts";
import { read } from "../../testing/reading.ts";

const LOG = ndjson([play()]);
const PDF = Buffer.from("%PDF-1.7\n%\xe2\xe3\xcf\xd3\n1 0 obj", "latin1");
const HTML = "<!DOCTYPE html>\n<p>Sorry</p>\n";
const causeOf = async (file) => (await read(file)).failure?.message;

Deno.test("a format that is not read is named, also when it is packed", async () => {
  const written = await parquetFiles(
    `
import lzma, sqlite3, struct, pyarrow.feather, pyarrow.orc
table, log = pa.table({"ts": [1]}), given.encode()
pyarrow.orc.write_table(table, "an ORC file")
pyarrow.feather.write_feather(table, "an Arrow")
sqlite3.connect("an SQLite database").execute("create table t (a)")
duckdb.connect("a DuckDB database").close()
open("compressed with xz", "wb").write(lzma.compress(log))
open("compressed with LZ4", "wb").write(pa.compress(log, "lz4"))
block = pa.compress(log, "snappy", asbytes=True)
open("compressed with Hadoop's Snappy", "wb").write(struct.pack(">II", len(log), len(block)) + block)`,
    LOG,
  );
  const files = Object.entries({
    ...written,
    "an Avro file": Buffer.from("Obj\x01\x04\x14avro.codec"),
    "compressed with Snappy": Buffer.from("\xff\x06\0\0sNaPpY\x01", "latin1"),
    "an Excel workbook": zip({ "[Content_Types].xml": "<Types/>", "xl/workbook.xml": "<a/>" }),
    "an Excel workbook (.xls)": Buffer.from("d0cf11e0a1b11ae10000", "hex"),
    "an OpenDocument workbook": zip({ mimetype: "application/vnd.oasis.opendocument.spreadsheet" }),
    "a PDF document": PDF,
  });
  equal(files.length, 13);
  for (const [name, file] of files) {
    for (const content of [file, gzipSync(file)]) {
      const expected = `Cannot read f: it is ${name}`;
      equal((await causeOf(content)).slice(0, expected.length), expected);
    }
  }
});

Deno.test("a text that only starts like another format is text", async () => {
  for (const text of ["ORCID,ts\n1,2\n", "PAR1,PAR2\n1,2\n", "PARENT\tts\n1\t2\n"]) {
    deepStrictEqual((await unpack(Buffer.from(text))).texts, { f: text });
  }
});

Deno.test("documents beside the data in an archive are passed over, with a notice", async () => {
  const members = {
    "Read Me First.pdf": PDF,
    "README": "About these files",
    "docs/notes.md": "[![badge](a)](b)",
    "LICENSE.txt": "MIT",
    "index": HTML,
    "cover.png": Buffer.from("89504e470d0a1a0a", "hex"),
    "events.txt": LOG,
    "notice": LOG,
  };
  for (const archive of [zip(members), gzipSync(tar(members))]) {
    const { records, rows, notices } = await read(archive);
    deepStrictEqual([records, rows.length], [2, 2]);
    match(notices.join(), /were passed over: f!Read Me First\.pdf and 5 other files/);
  }
});

Deno.test("a document in place of the data is not passed over", async () => {
  match(await causeOf(zip({ "a.json": LOG, "b.json": PDF })), /f!b\.json: it is a PDF document/);
  match(await causeOf(zip({ "a.pdf": PDF })), /^Cannot read f: it holds only documents/);
  match(await causeOf(zip({ "a.json": LOG, "b.xlsx": zip({ "xl/a": "" }) })), /f!b\.xlsx: .*Excel/);
});
