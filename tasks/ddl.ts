/** The `ddl` command, which prints the SQL that registers a lake's tables in a catalog. */
import { ddl } from "../lib/analysis/ddl.ts";
import { choose } from "../lib/base/choice.ts";
import { requireManifest } from "../lib/lake/load_manifest.ts";
import { isBuilt, tableFiles } from "../lib/lake/manifest.ts";
import { loadModelRecord } from "../lib/lake/model_record.ts";
import { isS3, openStore } from "../lib/storage/location.ts";
import { tablesFor } from "../lib/tables/all_tables.ts";
import { CHOICES } from "../lib/tables/schema.ts";
import { type Command, warn } from "./cli/command.ts";
import { LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";

function lakeUrl(lake: string, s3a: boolean): string {
  if (!isS3(lake)) {
    return `file://${lake.startsWith("/") ? lake : `/${lake.replaceAll("\\", "/")}`}`;
  }
  return s3a ? lake.replace("s3", "s3a") : lake;
}

export const command: Command = {
  summary: "Prints the statements that create the tables for Athena, Glue, Spark and Redshift.",
  flags: {
    ...LAKE_FLAG,
    "database": { value: "NAME", help: "create the tables in this database" },
    "songs-partition": { value: "BY", help: "as for etl; with it, the lake need not exist yet" },
    "s3a": { help: "write locations as s3a://, for a Spark that does not open s3://" },
    ...S3_FLAGS,
  },
  examples: ["--lake s3://analytics/lake --database sparkify"],
  async run(args) {
    const lake = args.lake();
    const given = args.text("songs-partition");
    const store = given ? undefined : await openStore(lake, args.s3());
    const manifest = store && await requireManifest(store, ["song-files"]);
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
    const tables = present.map((table) => ({
      table,
      files: manifest && tableFiles(manifest, table.name),
      delta: manifest?.options.delta,
    }));
    if (!isS3(lake)) warn("Warning: Athena reads only S3. These statements suit Spark or Hive.");
    const url = lakeUrl(lake, args.on("s3a"));
    console.log("%s", ddl(url, tables, args.text("database"), record?.models));
  },
};
