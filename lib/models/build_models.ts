/**
 * Decides which models need building, and builds them into a scratch folder. A model is built when
 * another asks for it, or else in the order of the names. Nothing here changes the lake.
 */
import { join } from "node:path";
import { type Database, openDatabase } from "../analysis/sql/database.ts";
import { daysOf, type LakeFile } from "../lake/manifest/manifest.ts";
import {
  findDataset,
  type Fingerprints,
  inputFingerprints,
  type Model,
  type ModelRecord,
} from "../lake/model_record.ts";
import { foldersForSql, type LakeReader } from "../lake/reading.ts";
import type { ModelOutcome } from "../lake/run_reports.ts";
import { messageOf } from "../support/errors.ts";
import { byKey } from "../support/storage/store.ts";
import { suggestion } from "../support/suggestion.ts";
import { count, firstFew } from "../support/text.ts";
import { isSql, lineOf, ModelError, type ModelFile } from "./model_files.ts";
import { type InputSource, type ModelInput, RESULT, type Settings } from "./model_inputs.ts";
import { firstRows, resolveSettings, storeColumns } from "./model_result.ts";
import { runPolarsFile } from "./run_polars.ts";
import { runSqlFile } from "./run_sql.ts";
import { type FileCriteria, UNCHANGED, whyStale } from "./staleness.ts";
import { NeedsAllDays, type SomeDays, storeResult } from "./store_result.ts";

export interface BuildOptions extends FileCriteria {
  run: string;
  signal?: AbortSignal;
}

/** A model cannot be built, because one that it reads could not. */
class HeldBack extends Error {}

export class ModelBuilder {
  /** The models of the folder that are up to date, or have been built. */
  readonly models: Record<string, Model> = {};
  readonly outcomes: Map<string, Omit<ModelOutcome, "name">> = new Map();
  readonly errors: string[] = [];
  /** For each check that has failed, what it reads. */
  readonly failedChecks: Map<string, string[]> = new Map();
  /** Where each new file is on this machine. */
  readonly newFiles: Map<LakeFile, string> = new Map();
  /** The models that are being built, each of which has asked for the next. */
  #asking: string[] = [];

  constructor(
    private readonly reader: LakeReader,
    private readonly record: ModelRecord,
    private readonly files: ModelFile[],
    private readonly options: BuildOptions,
  ) {}

  /** Brings a model up to date, or runs a check, unless that has been tried. */
  async ensure(file: ModelFile): Promise<void> {
    const { name } = file;
    if (this.outcomes.has(name)) return;
    this.#asking.push(name);
    try {
      if (file.fault) throw new ModelError(file, undefined, file.fault);
      await (name.startsWith("checks/") ? this.#check(file) : this.#update(file));
    } catch (error) {
      this.options.signal?.throwIfAborted();
      if (error instanceof HeldBack) {
        this.outcomes.set(name, { status: "held back", reason: error.message });
      } else {
        const fault = error instanceof ModelError
          ? error
          : new ModelError(file, undefined, messageOf(error));
        this.errors.push(fault.message);
        this.outcomes.set(name, { status: "failed", reason: `see ${fault.where}` });
      }
    } finally {
      this.#asking.pop();
    }
  }

  /** Makes sure that a name is a table, or a model that is up to date. */
  async #require(asker: ModelFile, name: string, line?: number): Promise<void> {
    if (Object.hasOwn(this.reader.tables, name)) return;
    const file = this.files.find((one) => one.name === name);
    line ??= lineOf(asker, new RegExp(`^(?!\\s*(--|//)).*\\b${RegExp.escape(name)}\\b`, "im"));
    if (!file) {
      const known = [...Object.keys(this.reader.tables), ...this.files.map((one) => one.name)];
      throw new ModelError(
        asker,
        line,
        `there is no table or model ${name}.${suggestion(name, known)}`,
      );
    }
    if (this.#asking.includes(name)) {
      const circle = [...this.#asking.slice(this.#asking.indexOf(name)), name].join(" reads ");
      throw new ModelError(asker, line, `models read each other in a circle: ${circle}.`);
    }
    await this.ensure(file);
    if (!Object.hasOwn(this.models, name)) {
      throw new HeldBack(`it reads ${name}, which could not be built`);
    }
  }

  async #pathsOf(files: LakeFile[]): Promise<string[]> {
    const published = files.filter((file) => !this.newFiles.has(file));
    const paths = (await this.reader.paths(published)).values();
    return files.map((file) => this.newFiles.get(file) ?? paths.next().value!);
  }

  async #inputOf(name: string, days?: Set<string>): Promise<ModelInput> {
    const dataset = findDataset(this.reader.manifest, this.models, name)!;
    const only = dataset.isDaily ? days : undefined;
    const daysIn = (file: LakeFile): string[] => daysOf(file).map(([day]) => day);
    const wanted = dataset.files.filter((file) =>
      file.rows && (!only || daysIn(file).some((day) => only.has(day)))
    );
    const isEmpty = !wanted.length;
    const files = isEmpty && dataset.isModel ? dataset.files.slice(0, 1) : wanted;
    const hasOthers = only && wanted.flatMap(daysIn).some((day) => !only.has(day));
    const onlyDays = hasOthers ? [...only] : undefined;
    return { ...dataset, files, paths: await this.#pathsOf(files), isEmpty, onlyDays };
  }

  /** Runs a file, and passes `use` the database that has its rows, and the names that it read. */
  async #run<T>(
    file: ModelFile,
    days: Set<string> | undefined,
    use: (db: Database, settings: Settings, reads: string[]) => Promise<T>,
  ): Promise<T> {
    const { reader: { spool }, options: { signal } } = this;
    signal?.throwIfAborted();
    const scratch = spool.next("");
    Deno.mkdirSync(scratch);
    using db = await openDatabase(scratch, [spool.folder, ...foldersForSql(this.reader)]);
    const reads: string[] = [];
    const inputOf: InputSource = async (name, byDay, line) => {
      await this.#require(file, name, line);
      reads.push(name);
      return this.#inputOf(name, byDay ? days : undefined);
    };
    const interrupt = (): void => db.connection.interrupt();
    signal?.addEventListener("abort", interrupt);
    try {
      const settings = isSql(file.source)
        ? await runSqlFile(db, file, inputOf)
        : await runPolarsFile(db, file, inputOf, {
          output: join(scratch, "rows.parquet"),
          signal,
        });
      return await use(db, settings, reads);
    } finally {
      signal?.removeEventListener("abort", interrupt);
    }
  }

  /** Brings what a file read last time up to date, provided that its code is as it was then. */
  async #requireEarlierReads(file: ModelFile, was?: Fingerprints): Promise<void> {
    if (was?.code !== file.code) return;
    for (const name of Object.keys(was.reads)) await this.#require(file, name);
  }

  async #update(file: ModelFile): Promise<void> {
    const { name } = file;
    const was = Object.hasOwn(this.record.models, name) ? this.record.models[name] : undefined;
    await this.#requireEarlierReads(file, was);
    const stale = whyStale(
      this.reader.manifest,
      this.models,
      file,
      was,
      this.options,
    );
    if (!stale) {
      this.models[name] = was!;
      return void this.outcomes.set(name, {
        status: "up to date",
        reason: UNCHANGED,
      });
    }
    let { reason } = stale;
    try {
      const only = stale.days && { was: was!, days: new Set(stale.days) };
      this.models[name] = await this.#build(file, only);
    } catch (error) {
      if (!(error instanceof NeedsAllDays)) throw error;
      reason = error.message;
      this.models[name] = await this.#build(file);
    }
    this.outcomes.set(name, { status: "built", reason });
  }

  /** Builds all of a model, or `only` some days. */
  #build(file: ModelFile, only?: SomeDays): Promise<Model> {
    return this.#run(file, only?.days, async (db, given, names) => {
      const columns = await storeColumns(db, file);
      const settings = resolveSettings(file, given, columns);
      const inputs = inputFingerprints(this.reader.manifest, this.models, names, !!settings.byDay);
      const { source, code } = file;
      const model = { source, run: this.options.run, code, columns, ...settings, ...inputs };
      const shapeOf = (one: Pick<Model, "columns" | "reads">): string =>
        JSON.stringify([one.columns, one.reads]);
      if (only && shapeOf(model) !== shapeOf(only.was)) {
        throw new NeedsAllDays("its columns have changed");
      }
      const { kept, written } = await storeResult(db, file, model, {
        reader: this.reader,
        quietRows: this.options.quietRows,
        only,
      });
      const fresh = written.map(({ path, ...one }) => {
        this.newFiles.set(one, path);
        return one;
      });
      return { ...model, files: [...kept, ...fresh].sort(byKey) };
    });
  }

  /** A check runs even if nothing that it reads has changed, as it may depend on the time. */
  async #check(file: ModelFile): Promise<void> {
    const { name } = file;
    // A check that cannot run says nothing about its models, so they are held back as well.
    const named = this.files.map((one) => one.name).filter((one) =>
      new RegExp(`\\b${RegExp.escape(one)}\\b`, "i").test(file.text)
    );
    this.failedChecks.set(name, named);
    await this.#run(file, undefined, async (db, _, names) => {
      this.failedChecks.set(name, names);
      const [[rows]] = await db.rows<bigint>(`SELECT count(*) FROM ${RESULT}`);
      if (rows) {
        const first = firstFew(await firstRows(db, `FROM ${RESULT}`, 5), Number(rows));
        throw new ModelError(
          file,
          lineOf(file, /^(?!\s*(--|$))/m),
          `it selects ${count(Number(rows), "bad row")}:\n${first}`,
        );
      }
    });
    this.failedChecks.delete(name);
    this.outcomes.set(name, { status: "passed", reason: "it selects no row" });
  }
}
