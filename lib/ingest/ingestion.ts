/**
 * Ingestion of one input, the logs or the catalog. It selects the files that are new or changed,
 * has them read into the state, and records them as the input's sources.
 */
import { hash } from "node:crypto";
import { archiveReadingOf, mayHaveOtherMembers } from "../lake/archives.ts";
import { GROUPS } from "../lake/layout.ts";
import { countFiles, loadedFiles } from "../lake/manifest/input_listing.ts";
import {
  hasSources,
  INPUT_SCHEMAS,
  type InputName,
  mappingHash,
  type Source,
} from "../lake/manifest/sources.ts";
import type { FileChanges } from "../lake/run_reports.ts";
import type { PendingVersion } from "../lake/writing/draft.ts";
import type { ListedInput } from "../lake/writing/plan.ts";
import { adapterAdvice } from "../mapping/built_in_adapters.ts";
import { mappingFor } from "../mapping/field_mapping.ts";
import { SparkifyError } from "../support/errors.ts";
import type { Entry } from "../support/storage/store.ts";
import { checkAdapted } from "./adapter_checks.ts";
import { type Findings, mergeFindings, noticesOf } from "./findings.ts";
import {
  enforceRejectLimit,
  judgeFailures,
  rejectUnrelatedTables,
  requireUserIds,
} from "./read_checks.ts";
import { FileReader, isGrowing, locationOf } from "./read_files.ts";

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
  const entries = loadedFiles(listed, pending, name);
  const locations = entries.map((entry) => locationOf(listed, entry));
  const gone = new Set(Object.keys(files)).difference(new Set(locations));
  const movedFrom = new Map<string, string>();
  const changes = {
    new: 0,
    changed: 0,
    unchanged: countFiles(listed) - entries.length,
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
  const hasEarlierFiles = countFiles(listed) > toRead.length || rules.missingInput === "keep";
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
