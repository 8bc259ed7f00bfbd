/**
 * Decides whether a run may go on with what it has read. It stops for a file that cannot be read,
 * for too many rejects, and for a mapping that would let erased users back in.
 */
import { filesToCompare } from "../lake/manifest/input_listing.ts";
import {
  type Input,
  INPUT_SCHEMAS,
  type InputName,
  mappingHash,
  nameBelow,
  rejectedIn,
  rowsRead,
  type Source,
} from "../lake/manifest/sources.ts";
import { lacksOnlyUnreadKeys } from "../lake/migrations/old_state.ts";
import type { FileCounts } from "../lake/record_counts.ts";
import type { Draft } from "../lake/writing/draft.ts";
import { flagsForBothMappings, pathsOf } from "../mapping/field_mapping.ts";
import { SparkifyError } from "../support/errors.ts";
import type { Entry } from "../support/storage/store.ts";
import { count, firstFew, formatNumber, shellWord, sum } from "../support/text.ts";
import { literalPattern } from "./find/pattern.ts";
import type { Findings } from "./findings.ts";
import type { FileFailure } from "./input_split.ts";
import { type FileRead, type FileReader, locationOf } from "./read_files.ts";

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
  { plan: { rules: { maxRejects: limit } } }: Draft,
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
export async function rejectUnrelatedTables(
  draft: Draft,
  name: InputName,
  reader: FileReader,
  files: FileRead[],
  notices: string[],
): Promise<FileRead[] | undefined> {
  const [listed, known] = [draft.plan.inputs![name], draft.inputs[name].files];
  const before = (entry: Entry): Source | never[] => known[locationOf(listed, entry)] ?? [];
  // A file that has given records before is not unrelated.
  const tables = files.filter((file) => "failure" in file).filter(({ entry, failure }) =>
    failure.tableRows !== undefined && !hasGoodRecords(name, [entry].flatMap(before))
  );
  if (!tables.length) return undefined;
  const others = [...new Set(files).difference(new Set(tables))];
  const keys = new Set(files.map(({ entry }) => entry.key));
  const unchanged = filesToCompare(listed, draft, name).filter(({ key }) => !keys.has(key))
    .flatMap(before);
  if (!hasGoodRecords(name, [...countsOf(others), ...unchanged])) return undefined;
  const fits = (counts: FileCounts[], more = 0): boolean =>
    rejectedIn(counts) + more <=
      allowanceOf(draft, sum(counts.map(({ records }) => records)) + more, true).allowed;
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

export function enforceRejectLimit(
  draft: Draft,
  name: InputName,
  all: FileRead[],
  advice: string,
): void {
  const files = all.filter((file) => "counts" in file);
  const counts = countsOf(files);
  const [rejected, read] = [rejectedIn(counts), sum(counts.map(({ records }) => records))];
  const limit = draft.plan.rules.maxRejects;
  const { allowed, least } = allowanceOf(draft, read, hasGoodRecords(name, counts));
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
export function requireUserIds(
  { plan: { base, job, mappingChanged } }: Draft,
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

/** What becomes of the files that could not be read. */
interface Failures {
  /** The files that are skipped, by location, each with why. */
  bad: Input["bad"];
  /** The locations of the files that count as vanished. */
  vanished: string[];
  notices: string[];
}

/** Throws if an unreadable file stops the run. */
export function judgeFailures(
  draft: Draft,
  name: InputName,
  files: FileRead[],
  advice: string,
): Failures {
  const { inputs, rules, job } = draft.plan;
  const [listed, input] = [inputs![name], draft.inputs[name]];
  const fatal: [location: string, failure: FileFailure][] = [];
  const archived: string[] = [];
  const vanished: string[] = [];
  const bad: Input["bad"] = {};
  for (const file of files) {
    if (!("failure" in file)) continue;
    const { cause, message } = file.failure;
    const location = locationOf(listed, file.entry);
    const old = input.files[location];
    if (cause === "changed") throw new SparkifyError(message);
    if (cause === "archived" && (old || rules.missingInput !== "stop")) {
      archived.push(location);
      const isSame = old?.version === file.entry.version && !old.reread;
      // An upgrade alone must not stop a run that the release before it would have completed.
      const mayStay = isSame &&
        (rules.missingInput === "keep"
          ? old.dialect === mappingHash(name, job.options)
          : lacksOnlyUnreadKeys(name, old, job.options));
      if (old && !mayStay) vanished.push(location);
    } else if (rules.badFiles === "stop") fatal.push([location, file.failure]);
    else bad[location] = message;
  }
  if (fatal.length) throw badFilesError(listed.root, input, fatal, advice);
  const notice = `Did not read ${count(archived.length, "archived file")}, which must be ` +
    `restored first:\n${firstFew(archived)}`;
  return { bad, vanished, notices: archived.length ? [notice] : [] };
}
