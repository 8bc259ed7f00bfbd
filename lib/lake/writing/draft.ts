/**
 * The pending version: the next version of the lake while a build is still working on it. It starts
 * as a copy of the current manifest. Each step of the build requests tasks through it, and records
 * in it the files that they staged. Nothing in it is visible to readers until it is published.
 */
import { packByWeight } from "../../support/batching.ts";
import { dayOfGroup, isDerived } from "../layout.ts";
import { addEntries, type ListEntry, readPages } from "../manifest/lists.ts";
import type { DayStats, Manifest } from "../manifest/manifest.ts";
import { type ListName, type Page, pageOf, unloadedPages } from "../manifest/shards.ts";
import type { Input, InputName } from "../manifest/sources.ts";
import type { TaskContext } from "./context.ts";
import type { Plan } from "./plan.ts";
import type { StagedFile } from "./staging.ts";
import type { Runner, TaskFunction } from "./task.ts";

export interface OrderedChanges {
  /** By day, the events that were dropped, erased, or given new values by a changed file. */
  days: Record<string, number>;
  /** The catalog records that were dropped, or replaced by a changed file. */
  songs: number;
  /** The catalog records that may have moved their song to another artist. */
  artists: number;
}

/** The task that reads pages of one of the manifest's lists. */
export function readList({ lake }: TaskContext, pages: Page[]): Promise<ListEntry[]> {
  return readPages(lake, pages);
}

const PAGES_PER_TASK = 20;

export class PendingVersion {
  /** The files of each group. Those in `fresh` join them only at the end of the build. */
  readonly groups: Record<string, StagedFile[]>;
  /** The state files that this run has made from its input, by group. */
  readonly fresh: Record<string, StagedFile[]> = {};
  readonly days: Record<string, DayStats>;
  /** Replace a source in here rather than changing it, because the plan shares the object. */
  readonly inputs: Record<InputName, Input>;
  /** The groups of state whose rows are no longer those that the tables were built from. */
  readonly changed: Set<string> = new Set();
  /** The groups in which to count again the rows of kept sources, whose input files have gone. */
  readonly recount: Set<string>;
  /** The kept sources that this run has recovered, and that it therefore never drops. */
  readonly recovered: Set<string> = new Set();
  /** How many rows this run was told to remove or change. The audit allows no other loss. */
  readonly ordered: OrderedChanges = { days: {}, songs: 0, artists: 0 };
  /** Set if some state was missing or damaged. */
  lostState = false;
  readonly notices: string[] = [];
  /** Every derived group is being built again. */
  rebuildsEverything = false;
  /** How many tasks have been requested. */
  tasks = 0;

  constructor(
    readonly plan: Plan,
    private runner: Runner,
    private pass: number,
    /** Tells the operator something at once, where `notices` wait for the end of the run. */
    readonly announce: (message: string) => void,
  ) {
    const { groups, days, inputs } = plan.base;
    const copy = (input: Input): Input => (
      { ...input, files: { ...input.files }, kept: { ...input.kept } }
    );
    this.groups = { ...groups };
    this.days = { ...days };
    this.inputs = { songs: copy(inputs.songs), logs: copy(inputs.logs) };
    this.recount = new Set(plan.recount);
  }

  /** The pages of the version that it is built on. */
  get lists(): Manifest["lists"] {
    return this.plan.base.lists;
  }

  /** Loads the pages of a list that `wanted` selects, or all, here and into the plan's manifest. */
  async load(name: ListName, wanted: (page: Page) => boolean = () => true): Promise<void> {
    const pages = unloadedPages(this, name).filter(wanted);
    if (!pages.length) return;
    const tasks = packByWeight(pages, () => 1 / PAGES_PER_TASK);
    const parts = await Promise.all(tasks.map((some) => this.run(readList, some)));
    addEntries([this.plan.base, this], name, pages, parts.flat());
  }

  /** Loads the pages of a list that cover these keys. */
  loadCovering(name: ListName, keys: string[]): Promise<void> {
    const covering = new Set(keys.map((key) => pageOf(this.lists?.[name], key)));
    return this.load(name, (page) => covering.has(page));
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

  /** Replaces the files of a group of state, so that what is derived from it gets rebuilt. */
  replace(group: string, files: StagedFile[]): void {
    this.groups[group] = files;
    this.changed.add(group);
  }

  /** Records that this run was told to remove or change this many rows of a group of state. */
  noteOrdered(group: string, rows: number): void {
    const day = dayOfGroup(group);
    if (day) this.ordered.days[day] = (this.ordered.days[day] ?? 0) + rows;
    else this.ordered.songs += rows;
  }

  /** The old and the fresh files of a group. */
  filesOf(group: string): { old: StagedFile[]; fresh: StagedFile[] } {
    return { old: this.groups[group] ?? [], fresh: this.fresh[group] ?? [] };
  }

  /** The same files as one list. */
  allFilesOf(group: string): StagedFile[] {
    return Object.values(this.filesOf(group)).flat();
  }

  /** The days that have events, or had them. */
  allDays(): string[] {
    const groups = [...Object.keys(this.groups), ...Object.keys(this.fresh)];
    return [...new Set(groups.flatMap((group) => dayOfGroup(group) ?? []))].sort();
  }

  /** Forgets the derived groups that `which` selects, or all of them, so that they are rebuilt. */
  invalidate(which?: (group: string) => boolean): void {
    this.rebuildsEverything ||= !which;
    for (const group of Object.keys(this.groups)) {
      if (isDerived(group) && (!which || which(group))) delete this.groups[group];
    }
  }
}
