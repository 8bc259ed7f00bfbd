/** The test files that the runner treats specially. An entry is a file, or a folder of them. */

/**
 * What `deno task test:quick` runs. None of these may need a server or a tool from `.tools`,
 * and CI also runs them on macOS and Windows.
 */
export const QUICK_TESTS: string[] = [
  "lib/alerts/rules_test.ts",
  "lib/analysis/sql/polars_dialect_test.ts",
  "lib/analysis/text_table_test.ts",
  "lib/commands/generate",
  "lib/commands/status_test.ts",
  "lib/commands/verify/key_set_test.ts",
  "lib/commands/verify/keys_across_test.ts",
  "lib/ingest/adapters_test.ts",
  "lib/ingest/apply_adapter_test.ts",
  "lib/ingest/builds_test.ts",
  "lib/ingest/decode",
  "lib/ingest/erasure",
  "lib/ingest/field_mapping_test.ts",
  "lib/ingest/file_keys_test.ts",
  "lib/ingest/find/inputs_test.ts",
  "lib/ingest/find/layouts_test.ts",
  "lib/ingest/find/pattern_test.ts",
  "lib/ingest/findings_test.ts",
  "lib/ingest/read_splits_test.ts",
  "lib/ingest/rejects_test.ts",
  "lib/ingest/remap/remap_rows_test.ts",
  "lib/ingest/unpack/contents_test.ts",
  "lib/ingest/unpack/gzip_test.ts",
  "lib/ingest/unpack/tar_test.ts",
  "lib/lake/inventory_test.ts",
  "lib/lake/manifest/key_ranges_test.ts",
  "lib/lake/state/song_hash_test.ts",
  "lib/publish/delta/checkpoint_test.ts",
  "lib/run/changed_rules_test.ts",
  "lib/run/runners/spark/scheduler_test.ts",
  "lib/support/busy_files_test.ts",
  "lib/support/parquet/batch_writer_test.ts",
  "lib/support/storage/disk_test.ts",
  "lib/support/thread_test.ts",
  "lib/tables/double_encoding_test.ts",
  "lib/tables/steps_test.ts",
  "lib/tables/tables_test.ts",
  "lib/transform",
  "tasks/dev/fingerprints_test.ts",
  "tasks/dev/structure_test.ts",
  "tasks/dev/table_docs_test.ts",
  "tasks/dev/test_lists_test.ts",
];

/**
 * These start first and in this order, so that no slow file runs alone at the end. Those that need
 * large tools follow those that do not, as the tools are being installed meanwhile.
 */
export const SLOW_TESTS: string[] = [
  "lib/run/safety_test.ts",
  "lib/lake/migrations",
  "tasks/shipping_test.ts",
  "lib/publish/delta/commit_test.ts",
  "lib/lake",
  "lib/commands",
  "lib/models",
  "lib/support/storage",
  "lib/run/tables_test.ts",
  "lib/run/runners/spark/live_test.ts",
  "lib/publish/delta/readers_test.ts",
  "notebooks",
  "lib/run",
  "lib/ingest/decode",
  "lib/analysis/ddl_test.ts",
  "tasks",
];

/**
 * These run programs from their temporary folder, which a memory disk may forbid, or run a task
 * there, which lacks the permission that Deno asks for below `/dev`.
 */
export const TESTS_ON_REAL_DISK: string[] = [
  "lib/analysis/ddl_test.ts",
  "lib/analysis/report/page_test.ts",
  "lib/publish/delta/model_tables_test.ts",
  "lib/publish/delta/readers_test.ts",
  "lib/run/runners/spark/adapter_test.ts",
  "lib/run/runners/spark/live_test.ts",
  "lib/run/runners/spark/runtime_test.ts",
  "lib/run/runners/spark/script_test.ts",
  "notebooks",
  "tasks/cli_test.ts",
  "tasks/dev/adapter_docs_test.ts",
  "tasks/dev/bench",
  "tasks/dev/docs_test.ts",
  "tasks/dev/recipes_test.ts",
  "tasks/dev/tutorial_test.ts",
  "tasks/dev/workflows_test.ts",
  "tasks/shipping_test.ts",
];

/** The position of the first entry that covers a file, or the length of the list if none does. */
export function positionIn(list: string[], file: string): number {
  const position = list.findIndex((entry) => file === entry || file.startsWith(`${entry}/`));
  return position < 0 ? list.length : position;
}

export function isIn(list: string[], file: string): boolean {
  return positionIn(list, file) < list.length;
}
