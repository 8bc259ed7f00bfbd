/**
 * Ingestion of one input, the logs or the catalog. It selects the files that are new or changed,
 * has them read into the state, and records them as the input's sources.
 */
import { hash } from "node:crypto";
import { archiveReadingOf, mayHaveOtherMembers } from "../lake/archives.ts";
import { GROUPS } from "../lake/layout.ts";
import { countFiles, filesToCompare } from "../lake/manifest/input_listing.ts";
import {
  hasSources,
  type Input,
  INPUT_SCHEMAS,
  type InputName,
  mappingHash,
  type Source,
} from "../lake/manifest/sources.ts";
import type { FileChanges } from "../lake/run_reports.ts";
import type { Changes, Draft, Groups } from "../lake/writing/draft.ts";
import type { ListedInput, Plan } from "../lake/writing/plan.ts";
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
import { type FileRead, FileReader, isGrowing, locationOf } from "./read_files.ts";

/** What is known of one input before anything is read. */
export interface Selection {
  toRead: Entry[];
  /** For a file that has moved with its input, where it was. */
  movedFrom: Map<string, string>;
  /** The locations of files that an earlier run read, and that are no longer listed. */
  gone: string[];
  counts: FileChanges;
  /** The days on which the earlier versions of the files in `toRead` had events. */
  days: string[];
}

export interface Ingestion {
  changes: Changes;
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

/** Forgets each file's hash once the file is old enough for its version to show any change. */
export function forgetDigests({ plan, inputs }: Draft, name: InputName): Changes {
  const listed = plan.inputs![name];
  const files = { ...inputs[name].files };
  for (const entry of listed.files) {
    const digest = !entry.unsettled && digestOf(listed, entry);
    const location = digest ? locationOf(listed, entry) : "";
    if (digest && files[location]?.digest === digest) {
      files[location] = { ...files[location], digest: undefined };
    }
  }
  return { inputs: { [name]: { files } } };
}

/** Compares the listing with the manifest, to find the files that must be read. */
export function selectFiles(draft: Draft, name: InputName): Selection {
  const { inputs, rules, job } = draft.plan;
  const [listed, { root, files }] = [inputs![name], draft.inputs[name]];
  const dialect = mappingHash(name, job.options);
  const entries = filesToCompare(listed, draft, name);
  const locations = entries.map((entry) => locationOf(listed, entry));
  const gone = new Set(Object.keys(files)).difference(new Set(locations));
  const movedFrom = new Map<string, string>();
  const counts = {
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
    counts[same ? "unchanged" : old || moved ? "changed" : "new"]++;
    return !same || rules.full || old.reread || old.dialect !== dialect ||
      mayHaveOtherMembers(archiveReadingOf(locations[n], old), listed.exclude) ||
      (old.unfinished && !isGrowing(draft, entry));
  });
  const days = toRead.map((entry) => locationOf(listed, entry))
    .flatMap((location) => files[movedFrom.get(location) ?? location]?.days ?? []);
  return { toRead, movedFrom, gone: [...gone], counts, days };
}

/** A link to an unreachable folder is skipped as one file. The files below it have not vanished. */
function reallyGone(gone: string[], bad: Input["bad"]): string[] {
  const skipped = Object.keys(bad).map((location) => `${location}/`);
  return gone.filter((location) => !skipped.some((folder) => location.startsWith(folder)));
}

/** What is known of an ingestion before it reads anything: the files that have gone. */
export function withoutReading(draft: Draft, name: InputName, selection: Selection): Ingestion {
  const { files: known, bad } = draft.inputs[name];
  const gone = reallyGone(selection.gone, bad);
  const toRead = selection.toRead.map((entry) => locationOf(draft.plan.inputs![name], entry));
  const files = { ...known };
  for (const location of [...gone, ...toRead, ...selection.movedFrom.values()]) {
    delete files[location];
  }
  return {
    changes: { inputs: { [name]: { files } } },
    read: new Map(),
    departing: gone.map((location) => ({ location, source: known[location] })),
    findings: mergeFindings([]),
    erased: 0,
    notices: [],
  };
}

function describeSource(
  { job, inputs }: Plan,
  name: InputName,
  { entry, counts, days, erased, rejects }: Extract<FileRead, { counts: unknown }>,
  dialect: string | undefined,
): Source {
  const listed = inputs![name];
  const location = locationOf(listed, entry);
  const { version, size } = entry;
  const digest = digestOf(listed, entry);
  const source: Source = { version, size, digest, run: job.run, dialect, ...counts };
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
  }
  return source;
}

/** Reads the selected files into the state, and returns them as the input's sources. */
export async function ingest(
  draft: Draft,
  name: InputName,
  { toRead, movedFrom, gone }: Selection,
  onBytes: (bytes: number) => void,
): Promise<Ingestion> {
  const { inputs, rules, job } = draft.plan;
  const [listed, input] = [inputs![name], draft.inputs[name]];
  const reader = new FileReader(draft, name, onBytes);
  const firstRead = await reader.read(toRead);
  const findings = mergeFindings(reader.findings);
  const hasEarlierFiles = countFiles(listed) > toRead.length || rules.missingInput === "keep";
  const earlierKeys = hasEarlierFiles ? input.keys ?? [] : [];
  const schema = INPUT_SCHEMAS[name];
  const notices = noticesOf(schema, mappingFor(schema, job.options), findings, earlierKeys);
  const withinLimit = await rejectUnrelatedTables(draft, name, reader, firstRead, notices);
  const results = withinLimit ?? firstRead;
  const advice = name === "logs" ? adapterAdvice(job.options, findings.fittingAdapter) : "";
  const { bad, vanished, notices: ofFailures } = judgeFailures(draft, name, results, advice);

  const files = { ...input.files };
  const departing: Ingestion["departing"] = [];
  function depart(location: string, replacement?: string): void {
    if (files[location]) departing.push({ location, source: files[location], replacement });
    delete files[location];
  }
  const hasSourcesLeft = (): boolean =>
    hasSources({ ...draft, inputs: { ...draft.inputs, [name]: { ...input, files } } }, name);
  for (const location of Object.keys(bad).filter((location) => files[location])) {
    files[location] = { ...files[location], reread: true };
  }
  for (const location of reallyGone(gone, bad)) depart(location);

  if (!withinLimit) enforceRejectLimit(draft, name, results, advice);
  if (name === "logs") requireUserIds(draft, findings);
  notices.push(
    ...ofFailures,
    ...checkAdapted(draft.plan, name, results, findings, hasSourcesLeft()),
  );

  const answered = new Set(results.map(({ entry }) => entry.key));
  const justGone = toRead.filter(({ key }) => !answered.has(key));
  for (const location of [...vanished, ...justGone.map((one) => locationOf(listed, one))]) {
    depart(location);
  }
  const dialect = mappingHash(name, job.options);
  const read: Ingestion["read"] = new Map();
  const rejects: Groups = {};
  let erased = 0;
  for (const file of results.filter((file) => "counts" in file)) {
    const location = locationOf(listed, file.entry);
    depart(movedFrom.get(location) ?? location, location);
    const source = files[location] = describeSource(draft.plan, name, file, dialect);
    if (source.rejectsIn) rejects[GROUPS.rejects(source.rejectsIn)] = file.rejects;
    read.set(location, source);
    erased += file.erased.plays;
  }
  for (const from of movedFrom.values()) depart(from);
  const failure = results.find((file) => "failure" in file)?.failure;
  if (failure && !hasSourcesLeft() && !departing.length) {
    throw new SparkifyError(`${failure.message}\nNo file of the ${name} can be read.${advice}`);
  }

  const keys = findings.keys.length
    ? [...new Set([...earlierKeys, ...findings.keys])].sort()
    : input.keys;
  const { root, glob, sample } = listed;
  const changes = {
    fresh: reader.fresh,
    groups: rejects,
    inputs: { [name]: { root, glob, sample, keys, files, bad } },
  };
  return { changes, read, departing, findings, erased, notices };
}
