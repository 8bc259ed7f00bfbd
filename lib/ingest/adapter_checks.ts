/** The checks of a run that has read its input through an adapter, or has stopped using one. */
import { INPUT_SCHEMAS, type InputName } from "../lake/manifest/sources.ts";
import type { FileCounts } from "../lake/record_counts.ts";
import type { Plan } from "../lake/writing/plan.ts";
import { adapterLabel, isSameAdapter } from "../mapping/adapter_code.ts";
import { type FieldMapping, mappingFor } from "../mapping/field_mapping.ts";
import type { InputSchema } from "../mapping/input_schema.ts";
import { SparkifyError } from "../support/errors.ts";
import { count, sum } from "../support/text.ts";
import type { Findings } from "./findings.ts";
import type { FileRead } from "./read_files.ts";

/** Says so if records were read, and the adapter has made nothing of any of them. */
export function nothingAdapted(
  { noun }: InputSchema,
  { adapter }: FieldMapping,
  counts: FileCounts[],
  { keys }: Findings,
): string[] {
  const other = sum(counts.map(({ other }) => other));
  if (!adapter || keys.length || !other) return [];
  return [
    `The adapter ${adapter.name} gave no ${noun} for the ${count(other, "record")} that it read. ` +
    "Check that it is the right one for this input. If the records are inside wrappers, say " +
    `where with --field ${noun}s=PATH.`,
  ];
}

/**
 * An erased user is known only by their id. Another adapter may spell ids in another way, and then
 * nothing would keep that user out, so the run must have seen one of them to be sure.
 */
function requireErasedUsers(
  plan: Plan,
  read: Extract<FileRead, { days: unknown }>[],
): void {
  const { base, job, rules } = plan;
  if (!job.erased.length || rules.acceptLoss || !read.length) return;
  if (isSameAdapter(base.options.adapter, job.options.adapter)) return;
  if (read.some(({ erased }) => erased.plays + erased.others > 0)) return;
  throw new SparkifyError(
    `This run changes --adapter to ${adapterLabel(job.options.adapter)}, and finds no event of ` +
      "an erased user. If it spells user ids in another way than before, erased users would come " +
      "back. If the ids are the same and those users' logs are gone, add --accept-loss once. If " +
      "the ids have changed, first run erase with each erased user's new id.",
  );
}

/** Throws if the adapter's result must not be published, and otherwise returns any notices. */
export function checkAdapted(
  plan: Plan,
  name: InputName,
  files: FileRead[],
  findings: Findings,
  hasEarlierSources: boolean,
): string[] {
  const schema = INPUT_SCHEMAS[name];
  const read = files.filter((file) => "counts" in file);
  const [before, now] = [plan.base, plan.job].map(({ options }) => mappingFor(schema, options));
  const notices = nothingAdapted(schema, now, read.map(({ counts }) => counts), findings);
  // An adapter that has worked before may well meet a night with nothing but podcasts.
  const hasWorked = isSameAdapter(before.adapter, now.adapter) && hasEarlierSources;
  if (notices.length && !hasWorked) throw new SparkifyError(notices[0]);
  if (name === "logs") requireErasedUsers(plan, read);
  return notices;
}
