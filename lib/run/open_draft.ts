/** Makes the draft of a build, and applies to it the changes that the build's steps return. */
import { type ListReader, listsIn, loadPart } from "../lake/manifest/parts.ts";
import { INPUT_NAMES, mappingHash } from "../lake/manifest/sources.ts";
import { findDamage } from "../lake/state/repair.ts";
import type { Changes, Draft, Groups, OrderedLoss } from "../lake/writing/draft.ts";
import type { Plan } from "../lake/writing/plan.ts";
import { groupsByDay } from "../lake/writing/slices.ts";
import { DamagedFileError } from "../lake/writing/staging.ts";
import type { Runner, TaskFunction } from "../lake/writing/task.ts";
import { packByWeight } from "../support/batching.ts";
import { tablesOfOtherRules } from "../tables/table_rules.ts";

export interface OpenDraft extends Draft {
  apply(changes: Changes): void;
  readonly damaged: Set<string>;
  /** How many tasks have been requested. */
  tasks: number;
}

export interface DraftOptions {
  mayStage: boolean;
  /** Whether to read every file that a build might need, to find damage, before any step. */
  thorough: boolean;
}

/** The task that reads files of the manifest's long lists. */
export const readLists: TaskFunction<Parameters<ListReader>[0], Awaited<ReturnType<ListReader>>> = (
  { lake },
  files,
) => listsIn(lake)(files);

const LIST_FILES_PER_TASK = 20;

function setOrDelete<T>(record: Record<string, T>, changes: Record<string, T | null> = {}): void {
  for (const [key, value] of Object.entries(changes)) {
    if (value === null) delete record[key];
    else record[key] = value;
  }
}

function openDraft(plan: Plan, runner: Runner, pass: number, mayStage: boolean): OpenDraft {
  const { base } = plan;
  const groups = groupsByDay(base.groups, Object.keys(base.days));
  const fresh: Groups = {};
  const days = { ...base.days };
  const inputs = { ...base.inputs };
  const changed = new Set<string>();
  const recount = new Set(plan.recount);
  const orderedLosses: OrderedLoss[] = [];
  const notices: string[] = [];

  function apply(changes: Changes): void {
    setOrDelete(groups, changes.groups);
    setOrDelete(groups, changes.state);
    setOrDelete(fresh, changes.fresh);
    setOrDelete(days, changes.days);
    for (const group of Object.keys({ ...changes.state, ...changes.fresh })) changed.add(group);
    for (const name of INPUT_NAMES) inputs[name] = { ...inputs[name], ...changes.inputs?.[name] };
    for (const group of changes.recount ?? []) recount.add(group);
    for (const loss of changes.orderedLosses ?? []) orderedLosses.push(loss);
    notices.push(...changes.notices ?? []);
  }

  const readInTasks: ListReader = async (files) => {
    const tasks = packByWeight(files, () => 1 / LIST_FILES_PER_TASK);
    return (await Promise.all(tasks.map((some) => draft.run(readLists, some)))).flat();
  };

  const draft: OpenDraft = {
    plan,
    mayStage,
    groups,
    fresh,
    days,
    inputs,
    lists: base.lists,
    changed,
    recount,
    orderedLosses,
    notices,
    damaged: new Set(plan.lake.suspect),
    tasks: 0,
    apply,
    load: (part) => loadPart(readInTasks, [base, draft], part),
    run(task, input, cost = 5, onBytes) {
      draft.tasks++;
      const result = runner.run({ name: task.name, input, pass }, { cost, onBytes });
      return result as ReturnType<typeof task>;
    },
  };
  return draft;
}

/** Whether every source is to be read again, or a table is to be built by another rule. */
function changesEverything({ base, job }: Plan): boolean {
  return tablesOfOtherRules(base).length > 0 ||
    INPUT_NAMES.some((name) => mappingHash(name, base.options) !== mappingHash(name, job.options));
}

/**
 * Runs `steps` on a new draft. If they meet a damaged file, they start over once on another draft,
 * for which all files have been checked.
 */
export function withDraft<T>(
  plan: Plan,
  runner: Runner,
  { mayStage, thorough }: DraftOptions,
  steps: (draft: OpenDraft) => Promise<T>,
): Promise<T> {
  async function pass(number: number, checksAllFiles: boolean): Promise<T> {
    const draft = openDraft(plan, runner, number, mayStage);
    if (checksAllFiles || changesEverything(plan)) await draft.load("everything");
    for (const key of checksAllFiles ? await findDamage(draft) : []) draft.damaged.add(key);
    return steps(draft);
  }
  return pass(0, thorough).catch((error: unknown) => {
    // Damage that keeps a file's size shows only when the file is read.
    if (error instanceof DamagedFileError && !thorough) return pass(1, true);
    throw error;
  });
}
