/**
 * Shares input files out among `readIntoState` tasks. A large file is read as several input splits,
 * and their outcomes are put together again here.
 */
import { INPUT_SCHEMAS, type InputName, sourceId } from "../lake/manifest/sources.ts";
import type { FileCounts, Reject } from "../lake/record_counts.ts";
import type { Groups } from "../lake/writing/draft.ts";
import type { ListedInput } from "../lake/writing/plan.ts";
import { groupsByDay } from "../lake/writing/slices.ts";
import type { StagedFile } from "../lake/writing/staging.ts";
import type { TaskRequester } from "../lake/writing/task.ts";
import { mappingFor } from "../mapping/field_mapping.ts";
import { packByWeight } from "../support/batching.ts";
import type { Entry } from "../support/storage/store.ts";
import { sum } from "../support/text.ts";
import { DAY_MS } from "../tables/expressions.ts";
import type { ErasedCounts } from "./erasure/erased_events.ts";
import { judgeFile } from "./file_verdict.ts";
import { type Findings, mergeFindings } from "./findings.ts";
import type { FileFailure, InputSplit } from "./input_split.ts";
import { readIntoState, type ReadResult, type SplitRead, statAgain } from "./read_into_state.ts";
import { renumberRejects } from "./reject_files.ts";

const FILES_PER_TASK = 2000;
/** A small input is still cut into this many tasks, but none gets under an eighth of `readBytes`. */
const MIN_TASKS = 32;
const MAX_TRIES = 3;
const PACKED = /\.(gz|gzip|zst|zstd|bz2|zip|tgz|tzst|tbz2?)$/i;

export type FileRead =
  & { entry: Entry }
  & (
    | { failure: FileFailure }
    | {
      counts: FileCounts;
      days: string[];
      erased: ErasedCounts;
      rejects: StagedFile[];
      first: Omit<Reject, "text">[];
    }
  );

export function locationOf({ root, prefix }: ListedInput, { key }: Entry): string {
  return key ? prefix + key : root;
}

/** Whether a file was modified so recently that its writer may still be appending to it. */
export function isGrowing({ plan }: TaskRequester, { modified }: Entry): boolean {
  return plan.now - modified < DAY_MS;
}

/** Estimates how many milliseconds it takes to read this many bytes of the named file. */
export function readCost(name: string, bytes: number): number {
  return 0.1 + bytes * (PACKED.test(name) || name.endsWith(".parquet") ? 10 : 1) / 400_000;
}

function bytesOf({ entry, range }: InputSplit): number {
  return range ? range.end - range.start : entry.size;
}

export class FileReader {
  /** What each task noticed about the records, in the order in which the tasks were made. */
  readonly findings: Findings[] = [];
  /** The state files that the tasks have made, by group. */
  readonly fresh: Groups = {};
  #listed: ListedInput;

  constructor(
    private requester: TaskRequester,
    private input: InputName,
    private onBytes: (bytes: number) => void,
  ) {
    this.#listed = requester.plan.inputs![input];
  }

  #splitsOf(entry: Entry, whole: boolean, jsonOnly: boolean): InputSplit[] {
    const { sizes: { readBytes }, job } = this.requester.plan;
    const source = sourceId(locationOf(this.#listed, entry), job);
    const split = {
      entry,
      source,
      growing: isGrowing(this.requester, entry),
      shared: this.#listed.shared,
      exclude: this.#listed.exclude,
      jsonOnly,
    };
    if (whole || entry.size <= 2 * readBytes || PACKED.test(source)) return [split];
    const length = Math.ceil(entry.size / readBytes);
    const at = (n: number): number => Math.floor(entry.size * n / length);
    return Array.from(
      { length },
      (_, n) => ({ ...split, range: { start: at(n), end: at(n + 1) } }),
    );
  }

  async #runTask(splits: InputSplit[], counted: boolean): Promise<ReadResult> {
    const bytes = sum(splits.map(bytesOf));
    let unreported = counted ? bytes : 0;
    const report = (read: number): void => {
      this.onBytes(Math.min(read, unreported));
      unreported -= Math.min(read, unreported);
    };
    const cost = sum(splits.map((split) => readCost(split.source, bytesOf(split))));
    const task = { input: this.input, root: this.#listed.root, splits };
    const result = await this.requester.run(readIntoState, task, cost, report);
    report(unreported);
    return result;
  }

  async #combineSplits(
    entry: Entry,
    parts: SplitRead[],
    counts: FileCounts,
    lines: number[],
  ): Promise<FileRead> {
    const renumbered = parts.flatMap(({ rejects }, n) =>
      (rejects?.files ?? []).map((file) =>
        lines[n] ? this.requester.run(renumberRejects, { file, linesBefore: lines[n] }) : file
      )
    );
    return {
      entry,
      counts,
      days: [...new Set(parts.flatMap(({ days }) => days ?? []))].sort(),
      erased: {
        plays: sum(parts.map(({ erased }) => erased?.plays ?? 0)),
        others: sum(parts.map(({ erased }) => erased?.others ?? 0)),
      },
      rejects: renumbered.length ? await Promise.all(renumbered) : [],
      first: parts.flatMap(({ rejects }, n) =>
        (rejects?.first ?? []).map((one) => ({ ...one, line: one.line + lines[n] }))
      ),
    };
  }

  async #readAgain(changed: Entry[], tries: number): Promise<FileRead[]> {
    const keys = changed.map(({ key }) => key);
    const now = await this.requester.run(statAgain, { root: this.#listed.root, keys });
    return this.read(now.filter((entry) => entry !== null), { tries: tries + 1 });
  }

  /** Adds the files' rows to `fresh`. A file that has just been deleted is left out. */
  async read(
    entries: Entry[],
    { whole = false, tries = 1, jsonOnly = false } = {},
  ): Promise<FileRead[]> {
    const { sizes: { readBytes }, job } = this.requester.plan;
    const share = sum(entries.map(({ size }) => size)) / MIN_TASKS;
    const bytesPerTask = Math.min(readBytes, Math.max(readBytes / 8, share));
    const tasks = packByWeight(
      entries.flatMap((entry) => this.#splitsOf(entry, whole, jsonOnly)),
      (split) =>
        split.range ? Infinity : Math.max(bytesOf(split) / bytesPerTask, 1 / FILES_PER_TASK),
    );
    const results = await Promise.all(
      tasks.map((task) => this.#runTask(task, !whole && tries === 1)),
    );
    const parts = new Map<Entry, SplitRead[]>();
    tasks.forEach((splits, t) =>
      splits.forEach(({ entry }, n) => parts.getOrInsert(entry, []).push(results[t].splits[n]))
    );

    const schema = INPUT_SCHEMAS[this.input];
    const mapping = mappingFor(schema, job.options);
    const misaligned: Entry[] = [];
    const changed: Entry[] = [];
    const succeeded = new Set<Entry>();
    const files: (FileRead | Promise<FileRead | FileRead[]>)[] = [];
    for (const [entry, ofFile] of parts) {
      const outcomes = ofFile.map(({ outcome }) => outcome);
      const verdict = judgeFile(schema, mapping, locationOf(this.#listed, entry), outcomes);
      if ("misaligned" in verdict) misaligned.push(entry);
      else if ("counts" in verdict) {
        succeeded.add(entry);
        files.push(this.#combineSplits(entry, ofFile, verdict.counts, verdict.linesBefore));
      } else if (verdict.failure.cause === "changed" && tries < MAX_TRIES) changed.push(entry);
      else files.push({ entry, ...verdict });
    }
    tasks.forEach(([{ entry, range }], t) => {
      if (range && !succeeded.has(entry)) {
        const { fittingAdapter } = results[t].findings;
        return void this.findings.push({ ...mergeFindings([]), fittingAdapter });
      }
      this.findings.push(results[t].findings);
      for (const [group, files] of Object.entries(groupsByDay(results[t].groups))) {
        (this.fresh[group] ??= []).push(...files);
      }
    });
    const retried = async (): Promise<FileRead[]> => [
      ...misaligned.length ? await this.read(misaligned, { whole: true, tries }) : [],
      ...changed.length ? await this.#readAgain(changed, tries) : [],
    ];
    return (await Promise.all([...files, retried()])).flat();
  }
}
