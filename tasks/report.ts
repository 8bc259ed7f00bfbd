/** The `report` command, which writes one HTML page about a lake. */
import { periodOf } from "../lib/analysis/period.ts";
import { withReadableErrors } from "../lib/analysis/run_query.ts";
import { readLake } from "../lib/lake/reading.ts";
import { UsageError } from "../lib/support/errors.ts";
import { openStore } from "../lib/support/storage/location.ts";
import { type Command, warn } from "./cli/command.ts";
import { LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";
import { writeOutput } from "./cli/output.ts";

export const command: Command = {
  summary: "Writes one HTML page of charts and data quality, which works offline.",
  flags: {
    ...LAKE_FLAG,
    out: { value: "FILE", help: "the page to write (required)" },
    from: { value: "DAY", help: "the first UTC day to report on, like 2018-11-01" },
    to: { value: "DAY", help: "the last day to report on, included" },
    ...S3_FLAGS,
  },
  examples: [
    "--out report.html",
    "--from 2018-12-01 --to 2018-12-07 --out week.html",
    "--lake s3://analytics/lake --out report.html",
  ],
  async run(args) {
    const out = args.location("out");
    if (!out) throw new UsageError("Say where the page goes, with --out FILE.");
    const asked = { from: args.text("from"), to: args.text("to") };
    periodOf(asked); // Refuses a wrong day before the lake is opened.
    const { reportData } = await import("../lib/analysis/report/report_data.ts");
    const { reportPage } = await import("../lib/analysis/report/page.ts");
    const store = await openStore(args.lake(), args.noticingAccess());
    const data = await readLake(store, (reader) => withReadableErrors(reportData(reader, asked)));
    await writeOutput([new TextEncoder().encode(reportPage(data))], out, args.s3());
    if (!data.period) {
      const what = asked.from || asked.to ? "period" : "lake";
      warn(`Warning: The ${what} has no plays or other events.`);
    }
    warn(`Wrote ${out}`);
  },
};
