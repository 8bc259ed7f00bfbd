/** What a model reads, and how it asks for it. The order of models follows from that asking. */
import type { LakeFile } from "../lake/manifest/manifest.ts";
import type { Model } from "../lake/model_record.ts";

/** The rows of a table or a model, as files on this machine. It is plain data. */
export interface ModelInput {
  name: string;
  files: LakeFile[];
  /** The path of each of `files`. */
  paths: string[];
  /** Set for a model. With `isEmpty`, its one file only shows the columns, and none of its rows count. */
  model?: { isEmpty: boolean };
}

/** What a model's file says about its result. */
export type Settings = Pick<Model, "key" | "byDay">;

/**
 * Returns a table or a model, having first brought it up to date. `line` is where the model names
 * it. A model that is built by day gets only the days that it is to build.
 */
export type InputSource = (name: string, byDay: boolean, line?: number) => Promise<ModelInput>;

/** The temporary table in which a model's or a check's rows wait. */
export const RESULT = '"model result"';
