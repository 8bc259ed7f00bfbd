/** The `query` command, which runs a named analysis or SQL and prints or saves the result. */
import { extname } from "node:path";
import { isAnalysisName, queryToColumns, queryToFrame } from "../lib/analysis/run_query.ts";
import { startDatabase } from "../lib/analysis/sql/database.ts";
import { formatResult } from "../lib/analysis/text_formats.ts";
import { readLake } from "../lib/lake/reading.ts";
import { choose } from "../lib/support/choice.ts";
import { UsageError } from "../lib/support/errors.ts";
import { openStore, type S3Options } from "../lib/support/storage/location.ts";
import { type Command, warn } from "./cli/command.ts";
import { LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";
import { writeOutput } from "./cli/output.ts";
import { hanging, outputWidth } from "./cli/wrap.ts";

const FORMATS = ["table", "json", "csv", "arrow", "parquet"] as const;

async function list(): Promise<void> {
  const { ANALYSES } = await import("../lib/analysis/named/analyses.ts");
  for (const [name, { description }] of Object.entries(ANALYSES)) {
    console.log(hanging(name.padEnd(20), description, outputWidth()));
  }
}

/** Decodes UTF-8, or the UTF-16 with a byte order mark that an editor on Windows may write. */
function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? "utf-16le" : "utf-8").decode(
    bytes,
  );
}

async function readQueryText(
  operand: string | undefined,
  file: string | undefined,
  s3: S3Options,
): Promise<string> {
  if (operand === "-") return decodeText(await new Response(Deno.stdin.readable).bytes());
  if (!file) return operand!;
  const found = await (await openStore(file, s3)).load("");
  if (!found) throw new UsageError(`There is no file ${file}.`);
  return decodeText(found.bytes);
}

export const command: Command = {
  summary: "Runs a named analysis, or SQL over the lake's tables, runs and rejects.",
  operands: "NAME-or-SQL (- reads standard input)",
  flags: {
    ...LAKE_FLAG,
    list: { help: "describe the named analyses" },
    file: { value: "FILE", help: "read the SQL from this file" },
    from: { value: "DAY", help: "the first UTC day to report on, like 2018-11-01" },
    to: { value: "DAY", help: "the last day to report on, included" },
    limit: { value: "N", help: "the most rows to give (rankings: 10 by default)" },
    user: { value: "ID", help: "the user, for user-history" },
    page: { value: "NAME", help: "a page for funnel, churn, errors or thumbs; may be repeated" },
    format: { value: "NAME", help: `${FORMATS.join(", ")} (default: by --out, else table)` },
    out: { value: "FILE", help: "write here instead of to standard output" },
    ...S3_FLAGS,
  },
  examples: [
    "top-songs --from 2018-12-01 --limit 5",
    "--file weekly.sql --out weekly.parquet",
    'funnel --page Settings --page Downgrade --page "Submit Downgrade"',
    "user-history --user 15 --out history.csv",
    '--format json "SELECT level, count(*) AS plays FROM songplays GROUP BY level"',
  ],
  async run(args) {
    if (args.on("list")) return await list();
    const [operand, ...rest] = args.operands;
    const user = args.text("user") ?? (operand === "user-history" ? rest.shift() : undefined);
    const file = args.location("file");
    if (!operand === !file || rest.length) {
      throw new UsageError("Give one analysis, one SQL query in quotes, --file FILE, or -.");
    }
    const text = await readQueryText(operand, file, args.s3());
    if (!text.trim()) throw new UsageError(`There is no SQL in ${file ?? "the input"}.`);
    const out = args.location("out");
    const byName = FORMATS.find((format) => extname(out ?? "").toLowerCase() === `.${format}`);
    const format = choose("format", FORMATS, args.text("format") ?? byName);
    const terminal = !out && Deno.stdout.isTerminal();
    if (terminal && (format === "arrow" || format === "parquet")) {
      throw new UsageError(`${format} is not for a terminal. Add --out FILE.`);
    }
    const limit = args.number("limit", { min: 0 });
    const onNotice = (message: string): void => warn(`Warning: ${message}`);
    const options = {
      from: args.text("from"),
      to: args.text("to"),
      limit,
      user,
      pages: args.list("page"),
      onNotice,
    };
    if (!isAnalysisName(text)) await startDatabase();
    const chunks = await readLake(
      await openStore(args.lake(), args.noticingAccess()),
      async (reader) => {
        const tables = { reader, spool: reader.spool };
        if (format !== "arrow" && format !== "parquet") {
          const width = terminal ? outputWidth() : undefined;
          return formatResult(await queryToColumns(tables, text, options), format, width);
        }
        const { encodeFrame } = await import("../lib/analysis/binary_formats.ts");
        return [await encodeFrame(await queryToFrame(tables, text, options), format)];
      },
    );
    await writeOutput(chunks, out, args.s3());
  },
};
