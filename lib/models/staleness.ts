/** Says why a model needs building, from fingerprints alone. */
import type { Manifest } from "../lake/manifest/manifest.ts";
import { changedInputs, type Model } from "../lake/model_record.ts";
import { count } from "../support/text.ts";
import type { ModelFile } from "./model_files.ts";

/** `days` is set if only those need building. `doubt` is why its files cannot be trusted, if so. */
export function whyStale(
  manifest: Manifest,
  models: Record<string, Model>,
  file: Pick<ModelFile, "code">,
  was?: Model,
  doubt?: string,
): { reason: string; days?: string[] } | undefined {
  if (!was) return { reason: "it is new" };
  if (was.code !== file.code) return { reason: "its code has changed" };
  if (doubt) return { reason: doubt };
  const { names, days } = changedInputs(manifest, models, was);
  if (names.length) {
    return { reason: `${names.join(" and ")} ${names.length > 1 ? "have" : "has"} changed` };
  }
  if (days.length) {
    return { reason: `the facts of ${count(days.length, "day")} have changed`, days };
  }
}

/** The reason given for a model or a check that need not run. */
export const UNCHANGED = "nothing that it reads has changed";
