/**
 * Turns a music service's JSON event logs and song catalog into a star schema of Parquet files.
 *
 * @example Build a lake, check it and ask it a question
 * ```ts
 * import { equal } from "node:assert/strict";
 * import { etl, openLake, query, verify } from "@sparkify/sparkify";
 *
 * const output = await Deno.makeTempDir();
 * const result = await etl({ input: "data", output });
 * equal(result.tables.songs.rows, 120);
 * equal((await verify(output)).ok, true);
 *
 * const top = await query(await openLake(output), "top-songs", { limit: 3 });
 * equal(top.height, 3);
 * await Deno.remove(output, { recursive: true });
 * ```
 *
 * @example Use the transforms on their own
 * ```ts
 * import { equal } from "node:assert/strict";
 * import { distinctPlays, readCatalog, readPlays, songplays, users } from "@sparkify/sparkify";
 *
 * const catalog = (await readCatalog({ input: "data" })).rows;
 * const plays = distinctPlays((await readPlays({ input: "data" })).rows);
 *
 * const facts = await songplays(plays, catalog, { match: "loose" }).collect();
 * equal(facts.height, (await plays.collect()).height);
 * equal((await users(plays).collect()).height, 40);
 * ```
 *
 * @module
 */

export { LockedError, SparkifyError, UsageError } from "./support/errors.ts";
export type { S3Options } from "./support/storage/location.ts";

export type { InputLocations } from "./ingest/find/inputs.ts";
export { type Extracted, readCatalog, readEvents, readPlays } from "./ingest/explore.ts";
export type { Reject } from "./lake/record_counts.ts";

export { artists } from "./tables/artists.ts";
export { distinctPlays } from "./tables/plays.ts";
export type { TableOptions } from "./tables/schema.ts";
export { songplays } from "./tables/songplays.ts";
export { songs } from "./tables/songs.ts";
export { time } from "./tables/time.ts";
export { users } from "./tables/users.ts";

export { type Lake, openLake } from "./analysis/open_lake.ts";
export type { Alert, EtlResult } from "./lake/run_reports.ts";
export {
  type Fault,
  type Verification,
  verify,
  type VerifyOptions,
} from "./commands/verify/verify.ts";

export { query, type QueryOptions } from "./analysis/query.ts";

export { type Status, status, type StatusOptions } from "./commands/status.ts";

export { etl } from "./commands/etl.ts";
export type { EtlOptions, SparkOptions } from "./run/options.ts";
export type { Progress } from "./lake/writing/run_options.ts";
export { erase, type EraseOptions, type EraseResult } from "./commands/erase.ts";
export { rollback, type RollbackOptions, type RollbackResult } from "./commands/rollback.ts";
export { ModelsFailedError } from "./models/models_failed.ts";
