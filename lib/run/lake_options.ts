/**
 * Works out the options that the manifest records, from those given to this run and those that the
 * lake remembers.
 */
import { isDeepStrictEqual } from "node:util";
import { DEFAULT_OPTIONS, type LakeOptions, optionFlags } from "../lake/manifest/manifest.ts";
import { chooseAdapter } from "../mapping/adapter_code.ts";
import { mappingFlags, parseMapping, pathsOf, withFreeNames } from "../mapping/field_mapping.ts";
import { choose } from "../support/choice.ts";
import { UsageError } from "../support/errors.ts";
import { CHOICES, columnsOf } from "../tables/schema.ts";
import { songplaysTable } from "../tables/songplays.ts";
import { songsTable } from "../tables/songs.ts";
import type { EtlOptions } from "./options.ts";

const UNREMEMBERED = ["match", "unmatched", "songs-partition"];

export function lakeOptionsOf(given: EtlOptions, old: LakeOptions = DEFAULT_OPTIONS): LakeOptions {
  const remembered = mappingFlags(old);
  const listOf = (
    name: "field" | "keepField" | "keepSongField" | "dropField",
  ): string[] | undefined => (given[name] ?? remembered[name])?.filter((text) => text !== "none");
  const playPage = given.playPage ?? remembered.playPage;
  const mapping = parseMapping({
    field: listOf("field"),
    keepField: listOf("keepField"),
    keepSongField: listOf("keepSongField"),
    dropField: listOf("dropField"),
    playPage,
  });
  const adapter = chooseAdapter(given.adapter, old.adapter);
  const { retain = old.retain } = given;
  if (!(retain >= 0 && retain < 1e6)) {
    throw new UsageError(`--retain is a number of days from 0 up, not "${retain}".`);
  }
  const options: LakeOptions = {
    match: choose("match", CHOICES.match, given.match),
    unmatched: choose("unmatched", CHOICES.unmatched, given.unmatched),
    songsPartition: choose("songs-partition", CHOICES.songsPartition, given.songsPartition),
    ...mapping,
    ...adapter && { adapter },
    retain,
    ...(given.repairText ?? old.repairText) && { repairText: true },
    ...(given.extraColumn ?? old.extraColumn) && { extraColumn: true },
    ...(given.delta ?? old.delta) && { delta: true },
    ...(given.missingInput ?? old.missingInput) === "keep" && { missingInput: "keep" },
    formerUserIds: old.formerUserIds,
  };
  const taken = columnsOf(songplaysTable({ ...options, keptFields: [] }));
  const { keptFields, keptSongFields } = options;
  return {
    ...options,
    keptFields: withFreeNames(keptFields, taken),
    ...keptSongFields &&
      { keptSongFields: withFreeNames(keptSongFields, columnsOf(songsTable({}))) },
  };
}

/** A notice for each option that a run changes. */
export function changedOptions(old: LakeOptions, now: LakeOptions): string[] {
  const [before, after] = [optionFlags(old), optionFlags(now)];
  return Object.keys(after).filter((flag) =>
    before[flag] !== after[flag] && flag !== "missing-input"
  ).map((flag) =>
    `This run changes --${flag} from ${before[flag]} to ${after[flag]}.` +
    (UNREMEMBERED.includes(flag) ? " That option is not remembered: give it on every run." : "") +
    (flag === "delta" && !now.delta ? " The Delta tables stay as they are, and go stale." : "")
  );
}

/** Notes the paths that `userId` is no longer read from first, for the users erased so far. */
export function withFormerUserIds(
  now: LakeOptions,
  old: LakeOptions,
  erased: string[],
): LakeOptions {
  const oldPaths = pathsOf(old, "userId");
  if (!erased.length || isDeepStrictEqual(oldPaths, pathsOf(now, "userId"))) return now;
  const others = (old.formerUserIds ?? []).filter(({ path }) => !oldPaths.includes(path));
  return { ...now, formerUserIds: [...others, ...oldPaths.map((path) => ({ path, erased }))] };
}
