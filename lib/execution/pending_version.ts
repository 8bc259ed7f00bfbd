/** The next version of the lake, as the steps of a build work on it. */
import { dayOfGroup, isDerived } from "../lake/layout.ts";
import type { DayStats } from "../lake/manifest.ts";
import type { Input, InputName } from "../lake/sources.ts";
import type { Plan } from "./plan.ts";
import type { StagedFile } from "./staging.ts";
import type { Runner, TaskFunction } from "./task.ts";

export class PendingVersion {
  /** Without the state that this run has read, until the days are built. */
  readonly groups: Record<string, StagedFile[]>;
  readonly fresh: Record<string, StagedFile[]> = {};
  readonly days: Record<string, DayStats>;
  /** The sources in here are replaced and never changed, as the plan has them too. */
  readonly inputs: Record<InputName, Input>;
  /** Groups of state that have other rows than the tables were built from. */
  readonly changed: Set<string> = new Set();
  /** Groups in which what the kept sources hold must be counted again. */
  readonly recount: Set<string>;
  /** The kept sources that this run has recovered, and that it therefore never drops. */
  readonly recovered: Set<string> = new Set();
  readonly notices: string[] = [];
  /** Every derived group is being built again. */
  rebuildsEverything = false;
  /** How many tasks it has asked for. */
  tasks = 0;

  constructor(readonly plan: Plan, private runner: Runner, private pass: number) {
    const { groups, days, inputs } = plan.base;
    const copy = (input: Input): Input => (
      { ...input, files: { ...input.files }, kept: { ...input.kept } }
    );
    this.groups = { ...groups };
    this.days = { ...days };
    this.inputs = { songs: copy(inputs.songs), logs: copy(inputs.logs) };
    this.recount = new Set(plan.recount);
  }

  /** Has the runner execute a task. `cost` is about how many milliseconds the task takes. */
  run<Input, Result>(
    task: TaskFunction<Input, Result>,
    input: NoInfer<Input>,
    cost = 5,
    onBytes?: (bytes: number) => void,
  ): Promise<Result> {
    this.tasks++;
    const result = this.runner.run({ name: task.name, input, pass: this.pass }, { cost, onBytes });
    return result as Promise<Result>;
  }

  /** Puts other rows in a group of state. */
  replace(group: string, files: StagedFile[]): void {
    this.groups[group] = files;
    this.changed.add(group);
  }

  /** The old and the fresh files of a group. */
  filesOf(group: string): { old: StagedFile[]; fresh: StagedFile[] } {
    return { old: this.groups[group] ?? [], fresh: this.fresh[group] ?? [] };
  }

  /** The same files as one list. */
  allFilesOf(group: string): StagedFile[] {
    return Object.values(this.filesOf(group)).flat();
  }

  /** The days that have plays, or had them. */
  allDays(): string[] {
    const groups = [...Object.keys(this.groups), ...Object.keys(this.fresh)];
    return [...new Set(groups.flatMap((group) => dayOfGroup(group) ?? []))].sort();
  }

  /** Has some derived groups built again, or all. */
  invalidate(which?: (group: string) => boolean): void {
    this.rebuildsEverything ||= !which;
    for (const group of Object.keys(this.groups)) {
      if (isDerived(group) && (!which || which(group))) delete this.groups[group];
    }
  }
}
