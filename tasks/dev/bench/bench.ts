/**
 * What the benchmark's cases share: inputs, scratch lakes, and the builds that they compare with.
 */
import { join } from "node:path";
import { SparkifyError } from "../../../lib/support/errors.ts";
import { diskStore } from "../../../lib/support/storage/disk.ts";
import { type Contender, digest, measure, type Measurement } from "./contenders.ts";
import type { Workloads } from "./workloads.ts";

/**
 * A machine's speed drifts, so a build is reused for only this long, or 3 times its own duration.
 */
const FRESH_SECONDS = 150;

/** A line of a case's table. */
export interface ResultRow {
  label: string;
  run: Measurement;
  /** The label of the row that its ratio is taken over. */
  over?: string;
  /** What the ratio is of, if not seconds. */
  by?: "mib";
  note?: string;
}

export interface Case {
  title: string;
  /** How many times each round runs the case, if one run is too short to be reliable. */
  repeat?: number;
  /** Runs each contender once. */
  rows(bench: Bench): Promise<ResultRow[]>;
}

export interface Build extends Measurement {
  lake: string;
}

export interface Settings {
  workloads: Workloads;
  /** The project that is measured. */
  checkout: string;
  /** A real, small input. */
  small: string;
  /** An empty folder. Lakes stay in it to the end, as deleting them would slow the next run. */
  scratch: string;
}

export class Bench implements AsyncDisposable {
  readonly workloads: Workloads;
  /** What is stopped when the benchmark ends. */
  readonly servers: AsyncDisposableStack = new AsyncDisposableStack();
  #builds = new Map<string, { build: Build; freshUntil: number }>();
  #once = new Map<string, Promise<unknown>>();
  #folders = 0;

  constructor(readonly settings: Settings) {
    this.workloads = settings.workloads;
  }

  /** The command that runs a task of the measured project. */
  task(name: string, ...args: string[]): string[] {
    const config = join(this.settings.checkout, "deno.json");
    return [Deno.execPath(), "task", "-q", "--config", config, name, ...args];
  }

  etl(...flags: string[]): Contender {
    return (input, output) =>
      this.task("etl", "--input", input, "--output", output, "--json", ...flags);
  }

  newFolder(): string {
    return join(this.settings.scratch, String(this.#folders++));
  }

  /** Does a piece of set-up or checking only the first time that it is asked for. */
  once<T>(name: string, work: () => Promise<T>): Promise<T> {
    return this.#once.getOrInsertComputed(name, work) as Promise<T>;
  }

  /** Times a build into a new lake. */
  async build(contender: Contender, input: string): Promise<Build> {
    await warmPageCache(input);
    const lake = this.newFolder();
    return { ...await measure(contender(input, lake)), lake };
  }

  /** Like `build`, but returns a recent run of the same command in this round, if there is one. */
  async recentBuild(contender: Contender, input: string): Promise<Build> {
    const command = contender(input, "").join(" ");
    const known = this.#builds.get(command);
    if (known && performance.now() < known.freshUntil) return known.build;
    const build = await this.build(contender, input);
    const freshUntil = performance.now() + 1000 * Math.max(FRESH_SECONDS, 3 * build.seconds);
    this.#builds.set(command, { build, freshUntil });
    return build;
  }

  /** The default engine on the standard load. */
  async standard(...flags: string[]): Promise<Build> {
    return this.recentBuild(this.etl(...flags), await this.workloads.load("standard"));
  }

  /** A lake of the standard load, whose rows others must have. */
  reference(): Promise<Build> {
    return this.once("reference", () => this.standard());
  }

  /** An untimed run on a tiny input, which fills the caches that a user's first run fills. */
  warmUp(contender: Contender): Promise<unknown> {
    const run = async (): Promise<Build> =>
      this.build(contender, await this.workloads.load("tiny"));
    return this.once(`warm ${contender("", "")}`, run);
  }

  nextRound(): void {
    this.#builds.clear();
  }

  /** Fails unless all these lakes hold the same rows. Each `subject` is checked once. */
  assertSameRows(subject: string, lakes: Record<string, { lake: string }>): Promise<void> {
    return this.once(`rows of ${subject}`, async () => {
      const digests: Record<string, string> = {};
      for (const [label, { lake }] of Object.entries(lakes)) {
        digests[label] = await this.once(`digest of ${lake}`, () => digest(lake));
      }
      if (new Set(Object.values(digests)).size === 1) return;
      const lines = Object.entries(digests).map(([label, text]) => `${label}:\n${text}`);
      throw new SparkifyError(`The rows differ.\n${lines.join("")}`);
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.servers.disposeAsync();
  }
}

/** Fails unless a run of `etl` read just these records, and rejected none. */
export function assertRead(run: Measurement, wanted: { events: number; songs: number }): void {
  const { records: { logs, songs }, rejected } = JSON.parse(run.output);
  if (logs.read === wanted.events && songs.read === wanted.songs && !rejected) return;
  throw new SparkifyError(
    `It should read ${wanted.events} events and ${wanted.songs} songs, but said:\n${run.output}`,
  );
}

/** Brings an input into the page cache, so that no contender pays for the disk and another not. */
async function warmPageCache(input: string): Promise<void> {
  const [store, buffer] = [diskStore(input), new Uint8Array(1 << 20)];
  for (const { key } of await store.list("", { followLinks: true })) {
    using file = Deno.openSync(store.locate(key));
    while (file.readSync(buffer));
  }
}
