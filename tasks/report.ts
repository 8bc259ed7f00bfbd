/** The `report` command, which writes one HTML page about a lake. */
import { withReadableErrors } from "../lib/analysis/run_query.ts";
import { UsageError } from "../lib/base/errors.ts";
import { readLake } from "../lib/lake/reading.ts";
import { openStore } from "../lib/storage/location.ts";
import { type Command, warn } from "./cli/command.ts";
import { LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";
import { writeOutput } from "./cli/output.ts";

export const command: Command = {
  summary: "Writes one HTML page of charts and data quality, which works offline.",
  flags: {
    ...LAKE_FLAG,
    out: { value: "FILE", help: "the page to write (required)" },
    ...S3_FLAGS,
  },
  examples: ["--out report.html", "--lake s3://analytics/lake --out report.html"],
  async run(args) {
    const out = args.location("out");
    if (!out) throw new UsageError("Say where the page goes, with --out FILE.");
    const { reportData } = await import("../lib/analysis/report/report_data.ts");
    const { reportPage } = await import("../lib/analysis/report/page.ts");
    const store = await openStore(args.lake(), args.readerAccess());
    const page = reportPage(
      await readLake(store, (reader) => withReadableErrors(reportData(reader))),
    );
    await writeOutput([new TextEncoder().encode(page)], out, args.s3());
    warn(`Wrote ${out}`);
  },
};
