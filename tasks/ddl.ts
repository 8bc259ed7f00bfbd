import { ddl } from "../lib/analysis/ddl.ts";
import { requireManifest } from "../lib/lake/manifest.ts";
import { choose } from "../lib/pipeline/options.ts";
import { isS3, openStore } from "../lib/storage/location.ts";
import { CHOICES } from "../lib/tables/schema.ts";
import { type Command, warn } from "./cli/command.ts";
import { LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";

export const command: Command = {
  summary: "Prints the statements that create the five tables in Athena and Glue.",
  flags: {
    ...LAKE_FLAG,
    "database": { value: "NAME", help: "create the tables in this database" },
    "songs-partition": { value: "BY", help: "as for etl; with it, the lake need not exist yet" },
    ...S3_FLAGS,
  },
  examples: ["--lake s3://analytics/lake --database sparkify"],
  async run(args) {
    const lake = args.lake();
    const given = args.text("songs-partition");
    const options = given
      ? { songsPartition: choose("songs-partition", CHOICES.songsPartition, given) }
      : (await requireManifest(await openStore(lake, args.s3()))).options;
    if (!isS3(lake)) warn("Warning: Athena reads only S3. These statements suit Spark or Hive.");
    console.log("%s", ddl(isS3(lake) ? lake : `file://${lake}`, options, args.text("database")));
  },
};
