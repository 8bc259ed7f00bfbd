/** Says why a model needs building, from its record alone. */
import type { Manifest } from "../lake/manifest/manifest.ts";
import { changedInputs, type Model } from "../lake/model_record.ts";
import { count } from "../support/text.ts";
import type { ModelFile } from "./model_files.ts";
import { planLayout } from "./model_layout.ts";

/** What a model's published files are judged by, beside its fingerprints. */
export interface FileCriteria {
  /** The models whose published files cannot be trusted, each with why. */
  doubtful: Map<string, string>;
  /** A month in which a model that is built by day has at most this many rows is one file. */
  quietRows: number;
}

/** `days` is set if only those need building. */
export function whyStale(
  manifest: Manifest,
  models: Record<string, Model>,
  file: Pick<ModelFile, "name" | "code">,
  was: Model | undefined,
  { doubtful, quietRows }: FileCriteria,
): { reason: string; days?: string[] } | undefined {
  if (!was) return { reason: "it is new" };
  if (was.code !== file.code) return { reason: "its code has changed" };
  const doubt = doubtful.get(file.name);
  if (doubt) return { reason: doubt };
  const { names, days } = changedInputs(manifest, models, was);
  if (names.length) {
    return { reason: `${names.join(" and ")} ${names.length > 1 ? "have" : "has"} changed` };
  }
  if (days.length) {
    return { reason: `the facts of ${count(days.length, "day")} have changed`, days };
  }
  if (was.byDay && planLayout(file.name, was.files, new Map(), quietRows).dates.length) {
    return { reason: "its rows belong in other files", days };
  }
}

/** The reason given for a model that has lost a file, or has a damaged one. */
export const NOT_AS_PUBLISHED = "its files are not those that were published";

/** The reason given for a model or a check that need not run. */
export const UNCHANGED = "nothing that it reads has changed";
