/** The `ddl` command, which prints the SQL that registers a lake in a catalog or in DuckDB. */
import { ddl } from "../lib/analysis/ddl.ts";
import { duckdbDdl } from "../lib/analysis/ddl_duckdb.ts";
import { tableDataset } from "../lib/lake/dataset.ts";
import { requireManifest } from "../lib/lake/manifest/load_manifest.ts";
import { isBuilt, tableFiles } from "../lib/lake/manifest/manifest.ts";
import { loadModelRecord, modelDatasets } from "../lib/lake/model_record.ts";
import { choose } from "../lib/support/choice.ts";
import { UsageError } from "../lib/support/errors.ts";
import { isS3, openStore, type S3Options } from "../lib/support/storage/location.ts";
import { tablesFor } from "../lib/tables/all_tables.ts";
import { CHOICES } from "../lib/tables/schema.ts";
import { type Command, warn } from "./cli/command.ts";
import { grouped, LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";

const FORMATS = ["hive", "duckdb"] as const;

const HIVE_FLAGS = grouped("With --format hive", {
  "songs-partition": { value: "BY", help: "as for etl; with it, the lake need not exist yet" },
  "s3a": { help: "write locations as s3a://, for a Spark that does not open s3://" },
});

/** Finds the bucket's real region and the endpoint, wherever they were set, and drops the keys. */
async function s3ForDuckdb(lake: string, given: S3Options): Promise<S3Options> {
  if (given.credentials && !given.anonymous) {
    warn(
      "Warning: DuckDB does not read the keys in the config file. Set AWS_ACCESS_KEY_ID and " +
        "AWS_SECRET_ACCESS_KEY for it, or use --profile.",
    );
  }
  const { resolveAccess } = await import("../lib/support/storage/s3_requests.ts");
  const { region, endpoint } = await resolveAccess(lake, given);
  return { ...given, region, endpoint, credentials: undefined };
}

function lakeUrl(lake: string, s3a: boolean): string {
  if (!isS3(lake)) {
    return `file://${lake.startsWith("/") ? lake : `/${lake.replaceAll("\\", "/")}`}`;
  }
  return s3a ? lake.replace("s3", "s3a") : lake;
}

export const command: Command = {
  summary: "Prints the SQL that opens a lake in Athena, Glue, Spark, Redshift or DuckDB.",
  flags: {
    ...LAKE_FLAG,
    "format": {
      value: "NAME",
      help: "hive (default): tables for Athena, Glue, Spark and Redshift; or duckdb: views",
    },
    "database": { value: "NAME", help: "create the tables in this database (in DuckDB, a schema)" },
    ...HIVE_FLAGS,
    ...S3_FLAGS,
  },
  examples: [
    "--lake s3://analytics/lake --database sparkify",
    "--format duckdb | duckdb lake.duckdb",
  ],
  async run(args) {
    const format = choose("format", FORMATS, args.text("format"));
    const hiveFlag = Object.keys(HIVE_FLAGS).find((name) => args.text(name));
    if (hiveFlag && format !== "hive") {
      throw new UsageError(`--${hiveFlag} is only for --format hive.`);
    }
    const lake = args.lake();
    const given = args.text("songs-partition");
    const store = given ? undefined : await openStore(lake, args.noticingAccess());
    const manifest = store && await requireManifest(store, [{ filesOf: "songs" }]);
    const record = store && await loadModelRecord(store);
    const options = manifest?.options ??
      { songsPartition: choose("songs-partition", CHOICES.songsPartition, given) };
    // Until a lake has a table, that table's folder may hold someone else's files.
    const { present = [], absent = [] } = Object.groupBy(
      Object.values(tablesFor(options)),
      (table) => manifest?.run && !isBuilt(manifest, table) ? "absent" : "present",
    );
    for (const { name } of absent) {
      warn(
        `Warning: ${name} is left out, as this lake has no such table yet. Run etl, and then ddl again.`,
      );
    }
    const datasets = [
      ...present.map((table) => tableDataset(table, manifest && tableFiles(manifest, table.name))),
      ...record ? modelDatasets(record) : [],
    ];
    const [database, delta] = [args.text("database"), !!manifest?.options.delta];
    if (format === "duckdb") {
      const s3 = isS3(lake) ? await s3ForDuckdb(lake, args.noticingAccess()) : undefined;
      console.log("%s", duckdbDdl({ lake, datasets, delta, schema: database, s3 }));
      return;
    }
    if (!isS3(lake)) warn("Warning: Athena reads only S3. These statements suit Spark or Hive.");
    const url = lakeUrl(lake, args.on("s3a"));
    console.log("%s", ddl(url, datasets, { database, delta, isPlanned: !manifest }));
  },
};
