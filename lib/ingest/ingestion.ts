/**
 * Ingestion of one input, the logs or the catalog. It selects the files that are new or changed,
 * has them read into the state, and decides what a file that cannot be read means for the run.
 */
import { hash } from "node:crypto";
import { SparkifyError } from "../base/errors.ts";
import { count, firstFew, formatNumber, shellWord, sum } from "../base/text.ts";
import type { PendingVersion } from "../execution/pending_version.ts";
import type { ListedInput } from "../execution/plan.ts";
import { archiveReadingOf, mayHaveOtherMembers } from "../input/archives.ts";
import { adapterAdvice } from "../input/built_in_adapters.ts";
import { flagsForBothMappings, mappingFor, pathsOf } from "../input/field_mapping.ts";
import type { FileCounts } from "../input/record_counts.ts";
import { GROUPS } from "../lake/layout.ts";
import { isUnloaded } from "../lake/list_pages.ts";
import type { FileChanges } from "../lake/run_reports.ts";
import {
  hasSources,
  type Input,
  INPUT_SCHEMAS,
  type InputName,
  mappingHash,
  nameBelow,
  rejectedIn,
  rowsRead,
  type Source,
} from "../lake/sources.ts";
import type { Entry } from "../storage/store.ts";
import { checkAdapted } from "./adapter_checks.ts";
import { literalPattern } from "./find/pattern.ts";
import { type Findings, mergeFindings, noticesOf } from "./findings.ts";
import type { FileFailure } from "./input_split.ts";
import { type FileRead, FileReader, isGrowing, locationOf } from "./read_files.ts";

/** What is known of one input before anything is read. */
export interface Selection {
  toRead: Entry[];
  /** For a file that has moved with its input, where it was. */
  movedFrom: Map<string, string>;
  /** The locations of files that an earlier run read, and that are no longer listed. */
  gone: string[];
  changes: FileChanges;
  /** The days on which the earlier versions of the files in `toRead` had events. */
  days: string[];
}

export interface Ingestion {
  /** The files that this run read, by location. */
  read: Map<string, Source>;
  /** Files that an earlier run read and that are now missing or changed, and where each new version is. */
  departing: { location: string; source: Source; replacement?: string }[];
  findings: Findings;
  /** Plays of erased users. */
  erased: number;
  notices: string[];
}

function digestOf({ digests }: ListedInput, { key }: Entry): string | undefined {
  return Object.hasOwn(digests, key) ? digests[key] : undefined;
}

/** Forgets a file's hash once the file is old enough for its version to show any change. */
export function forgetDigests({ plan, inputs }: PendingVersion, name: InputName): void {
  const [listed, { files }] = [plan.inputs![name], inputs[name]];
  for (const entry of listed.files) {
    const digest = !entry.unsettled && digestOf(listed, entry);
    const location = digest ? locationOf(listed, entry) : "";
    if (digest && files[location]?.digest === digest) {
      files[location] = { ...files[location], digest: undefined };
    }
  }
}

/** Compares the listing with the manifest, to find the files that must be read. */
export function selectFiles(pending: PendingVersion, name: InputName): Selection {
  const { inputs, rules, job } = pending.plan;
  const [listed, { root, files }] = [inputs![name], pending.inputs[name]];
  const dialect = mappingHash(name, job.options);
  const entries = listed.files.filter((one) => !isUnloaded(pending, name, locationOf(listed, one)));
  const locations = entries.map((entry) => locationOf(listed, entry));
  const gone = new Set(Object.keys(files)).difference(new Set(locations));
  const movedFrom = new Map<string, string>();
  const changes = {
    new: 0,
    changed: 0,
    unchanged: listed.files.length - entries.length,
    vanished: 0,
  };
  const toRead = entries.filter((entry, n) => {
    const old = files[locations[n]];
    // After the input has moved, a file with the same relative name is a new version of the old one.
    const oldLocation = entry.key ? `${root}/${entry.key}` : root;
    const moved = !old && rules.missingInput !== "keep" && gone.delete(oldLocation);
    if (moved) movedFrom.set(locations[n], oldLocation);
    const same = old?.version === entry.version && old.digest === digestOf(listed, entry);
    changes[same ? "unchanged" : old || moved ? "changed" : "new"]++;
    return !same || rules.full || old.reread || old.dialect !== dialect ||
      mayHaveOtherMembers(archiveReadingOf(locations[n], old), listed.exclude) ||
      (old.unfinished && !isGrowing(pending, entry));
  });
  const days = toRead.map((entry) => locationOf(listed, entry))
    .flatMap((location) => files[movedFrom.get(location) ?? location]?.days ?? []);
  return { toRead, movedFrom, gone: [...gone], changes, days };
}

function countsOf(files: FileRead[]): FileCounts[] {
  return files.flatMap((file) => "counts" in file ? file.counts : []);
}

function hasGoodRecords(name: InputName, counts: FileCounts[]): boolean {
  return counts.some((one) =>
    name === "songs" ? rowsRead(one) > 0 : one.records > rejectedIn([one])
  );
}

/** Returns how many of the records read may be rejected, and the part that is not a percentage. */
function allowanceOf(
  { plan: { rules: { maxRejects: limit } } }: PendingVersion,
  read: number,
  anyGood: boolean,
): { allowed: number; least: number } {
  const least = "least" in limit && anyGood ? limit.least! : 0;
  const allowed = "count" in limit ? limit.count : Math.max(least, read * limit.percent / 100);
  return { allowed, least };
}

/**
 * A small table of something else, such as a manifest, may lie beside the data. Returns `files` with
 * the lines of such tables as rejects, or `undefined` if there are none or they must stay bad files.
 */
async function rejectUnrelatedTables(
  pending: PendingVersion,
  name: InputName,
  reader: FileReader,
  files: FileRead[],
  notices: string[],
): Promise<FileRead[] | undefined> {
  const [listed, known] = [pending.plan.inputs![name], pending.inputs[name].files];
  const before = (entry: Entry): Source | never[] => known[locationOf(listed, entry)] ?? [];
  // A file that has given records before is not unrelated.
  const tables = files.filter((file) => "failure" in file).filter(({ entry, failure }) =>
    failure.tableRows !== undefined && !hasGoodRecords(name, [entry].flatMap(before))
  );
  if (!tables.length) return undefined;
  const others = [...new Set(files).difference(new Set(tables))];
  const keys = new Set(files.map(({ entry }) => entry.key));
  const unchanged = listed.files.filter(({ key }) => !keys.has(key)).flatMap(before);
  if (!hasGoodRecords(name, [...countsOf(others), ...unchanged])) return undefined;
  const fits = (counts: FileCounts[], more = 0): boolean =>
    rejectedIn(counts) + more <=
      allowanceOf(pending, sum(counts.map(({ records }) => records)) + more, true).allowed;
  if (!fits(countsOf(others), sum(tables.map(({ failure }) => failure.tableRows!)))) {
    return undefined;
  }
  const again = await reader.read(tables.map(({ entry }) => entry), {
    whole: true,
    jsonOnly: true,
  });
  if (again.some((file) => "failure" in file) || !fits(countsOf([...others, ...again]))) {
    return undefined;
  }
  notices.push(
    `Rejected the lines of ${count(tables.length, "table")} with no ${INPUT_SCHEMAS[name].noun} ` +
      `records. To leave out a file that is not data, give --exclude.\n` +
      firstFew(tables.map(({ failure }) => failure.message)),
  );
  return [...others, ...again];
}

function enforceRejectLimit(
  pending: PendingVersion,
  name: InputName,
  all: FileRead[],
  advice: string,
): void {
  const files = all.filter((file) => "counts" in file);
  const counts = countsOf(files);
  const [rejected, read] = [rejectedIn(counts), sum(counts.map(({ records }) => records))];
  const limit = pending.plan.rules.maxRejects;
  const { allowed, least } = allowanceOf(pending, read, hasGoodRecords(name, counts));
  if (rejected <= allowed) return;
  const most = "count" in limit ? formatNumber(limit.count) : `${limit.percent}%`;
  const causes = files.flatMap(({ first }) => first).slice(0, 5)
    .map(({ file, line, detail }) => `${file}, line ${line}: ${detail}`);
  throw new SparkifyError(
    `Rejected ${formatNumber(rejected)} of ${
      count(read, "record")
    } in the ${name}, and the limit is ` +
      `${most}${least ? ` or ${least} records` : ""}:\n${firstFew(causes, rejected)}\n` +
      `Mend the input, or raise --max-rejects.${advice}`,
  );
}

/** Refuses a mapping that finds no user ids, as erased users' events would return unrecognized. */
function requireUserIds(
  { plan: { base, job, mappingChanged } }: PendingVersion,
  { plays, keys }: Findings,
): void {
  if (!job.erased.length || !mappingChanged || !plays || keys.includes("userId")) return;
  throw new SparkifyError(
    `No event has the key ${
      pathsOf(job.options, "userId").join(" or ")
    }, so the events of erased users ` +
      "cannot be told from the others. Name the key of the user's id with --field userId=PATH. " +
      `To read it from whichever path a record has, give: ${
        flagsForBothMappings(base.options, job.options)
      }`,
  );
}

function badFilesError(
  root: string,
  input: Input,
  failed: [location: string, failure: FileFailure][],
  advice: string,
): SparkifyError {
  const [[location, { message, member }], ...others] = failed;
  const name = nameBelow(root, location) + (member ? `!${member}` : "");
  const pattern = shellWord(literalPattern(name));
  const also = others.length
    ? `\nNor can these be read:\n${firstFew(others.map(([location]) => location))}`
    : "";
  return new SparkifyError(
    `${message}${also}\nTo go on without it, add --bad-files skip, which tries it again on ` +
      `each run, or --exclude ${pattern}${
        input.files[location] ? " --missing-input keep" : ""
      }.${advice}`,
  );
}

/** Throws if an unreadable file stops the run. Returns the files that count as vanished. */
function judgeFailures(
  pending: PendingVersion,
  name: InputName,
  files: FileRead[],
  notices: string[],
  advice: string,
): string[] {
  const { inputs, rules, job } = pending.plan;
  const [listed, input] = [inputs![name], pending.inputs[name]];
  const fatal: [location: string, failure: FileFailure][] = [];
  const archived: string[] = [];
  const vanished: string[] = [];
  input.bad = {};
  for (const file of files) {
    if (!("failure" in file)) continue;
    const { cause, message } = file.failure;
    const location = locationOf(listed, file.entry);
    const old = input.files[location];
    if (cause === "changed") throw new SparkifyError(message);
    if (cause === "archived" && (old || rules.missingInput !== "stop")) {
      archived.push(location);
      const whole = old?.version === file.entry.version && !old.reread &&
        old.dialect === mappingHash(name, job.options);
      if (old && !(whole && rules.missingInput === "keep")) vanished.push(location);
    } else if (rules.badFiles === "stop") fatal.push([location, file.failure]);
    else {
      input.bad[location] = message;
      if (old) input.files[location] = { ...old, reread: true };
    }
  }
  if (fatal.length) throw badFilesError(listed.root, input, fatal, advice);
  if (archived.length) {
    notices.push(
      `Did not read ${count(archived.length, "archived file")}, which must be restored first:\n` +
        firstFew(archived),
    );
  }
  return vanished;
}

/** Reads the selected files into the state, and records them as the input's sources. */
export async function ingest(
  pending: PendingVersion,
  name: InputName,
  { toRead, movedFrom, gone }: Selection,
  onBytes: (bytes: number) => void,
): Promise<Ingestion> {
  const { inputs, rules, job } = pending.plan;
  const [listed, input] = [inputs![name], pending.inputs[name]];
  const reader = new FileReader(pending, name, onBytes);
  const firstRead = rules.dryRun ? [] : await reader.read(toRead);
  const findings = mergeFindings(reader.findings);
  const hasEarlierFiles = listed.files.length > toRead.length || rules.missingInput === "keep";
  const earlierKeys = hasEarlierFiles ? input.keys ?? [] : [];
  const notices = noticesOf(
    INPUT_SCHEMAS[name],
    mappingFor(INPUT_SCHEMAS[name], job.options),
    findings,
    earlierKeys,
  );
  const withinLimit = await rejectUnrelatedTables(pending, name, reader, firstRead, notices);
  const files = withinLimit ?? firstRead;
  const ingestion: Ingestion = { read: new Map(), departing: [], findings, erased: 0, notices };
  const depart = (location: string, replacement?: string): void => {
    if (input.files[location]) {
      ingestion.departing.push({ location, source: input.files[location], replacement });
    }
    delete input.files[location];
  };
  const advice = name === "logs" ? adapterAdvice(job.options, findings.fittingAdapter) : "";
  const vanished = rules.dryRun
    ? []
    : judgeFailures(pending, name, files, ingestion.notices, advice);
  // A link to an unreachable folder is skipped as one file. The files below it have not vanished.
  const skipped = Object.keys(input.bad).map((location) => `${location}/`);
  for (const location of gone) if (!skipped.some((at) => location.startsWith(at))) depart(location);
  if (rules.dryRun) return ingestion;

  if (!withinLimit) enforceRejectLimit(pending, name, files, advice);
  if (name === "logs") requireUserIds(pending, findings);
  notices.push(...checkAdapted(pending, name, files, findings));
  const answered = new Set(files.map(({ entry }) => entry.key));
  const justGone = toRead.filter(({ key }) => !answered.has(key));
  for (const location of [...vanished, ...justGone.map((one) => locationOf(listed, one))]) {
    depart(location);
  }
  const dialect = mappingHash(name, job.options);
  for (const file of files) {
    if ("failure" in file) continue;
    const { entry: { version, size }, counts, days, erased, rejects } = file;
    const location = locationOf(listed, file.entry);
    depart(movedFrom.get(location) ?? location, location);
    const source: Source = {
      version,
      size,
      digest: digestOf(listed, file.entry),
      run: job.run,
      dialect,
      ...counts,
    };
    // Without this, a file that only has the name of an archive would be read again on every run.
    if (!source.archive && archiveReadingOf(location, source)) {
      source.archive = { tried: listed.exclude ?? [], matched: [] };
    }
    if (name === "logs") {
      source.days = days;
      source.other += erased.plays;
      source.otherEvents = (counts.otherEvents ?? 0) - erased.others;
    }
    if (rejects.length) {
      source.rejectsIn = `${job.run}-${hash("sha256", name + location).slice(0, 16)}`;
      pending.groups[GROUPS.rejects(source.rejectsIn)] = rejects;
    }
    ingestion.read.set(location, input.files[location] = source);
    ingestion.erased += erased.plays;
  }
  for (const from of movedFrom.values()) depart(from);
  const failure = files.find((file) => "failure" in file)?.failure;
  if (failure && !hasSources(pending, name) && !ingestion.departing.length) {
    throw new SparkifyError(`${failure.message}\nNo file of the ${name} can be read.${advice}`);
  }
  if (findings.keys.length) input.keys = [...new Set([...earlierKeys, ...findings.keys])].sort();
  Object.assign(input, { root: listed.root, glob: listed.glob, sample: listed.sample });
  return ingestion;
}
