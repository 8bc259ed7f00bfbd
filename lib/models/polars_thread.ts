/**
 * The thread in which a TypeScript model runs. A new thread loads the model's files afresh, so a
 * long-lived program such as a notebook never runs an earlier version of them.
 */
import pl from "nodejs-polars";
import { pathToFileURL } from "node:url";
import { scanDataset } from "../analysis/scan_table.ts";
import type { LazyFrame } from "../support/columns/polars.ts";
import { serve } from "../support/thread.ts";
import type { ModelInput, Settings } from "./model_inputs.ts";

export interface ThreadRequest {
  path: string;
  /** The tables and models that it has asked for so far. */
  inputs: ModelInput[];
  /** Where to write its rows, as Parquet. */
  output: string;
}

export interface ThreadReply {
  settings: Settings;
  /** The table or model that it lacks. If there is none, it has written its rows. */
  needs?: string;
}

function frameOf(input: ModelInput): LazyFrame {
  const rows = scanDataset(input, input.paths);
  if (input.isEmpty) return rows.head(0);
  if (!input.onlyDays) return rows;
  return rows.filter(pl.col(input.timeColumn!).cast(pl.Date).cast(pl.String).isIn(input.onlyDays));
}

function settingsOf({ key = [], byDay }: Record<string, unknown>): Settings {
  const names = [key].flat();
  if (
    names.every((name) => typeof name === "string") &&
    ["string", "undefined"].includes(typeof byDay)
  ) {
    return { key: names, byDay: byDay as string | undefined };
  }
  throw new Error("key must be a list of column names, and byDay the name of a column.");
}

async function run({ path, inputs, output }: ThreadRequest): Promise<ThreadReply> {
  const module = await import(pathToFileURL(path).href);
  if (typeof module.default !== "function") {
    throw new Error(
      "its default export must be a function. If it is no model, start its name with _.",
    );
  }
  const settings = settingsOf(module);
  const frames = Object.fromEntries(inputs.map((input) => [input.name, frameOf(input)]));
  let needs: string | undefined;
  const tables = new Proxy(frames, {
    get(_, name): LazyFrame | undefined {
      if (typeof name === "symbol" || name === "then") return undefined;
      if (Object.hasOwn(frames, name)) return frames[name];
      needs ??= name;
      throw new Error(`${name} is not loaded yet.`);
    },
  });
  const result = await Promise.try(module.default, tables, pl).catch((error: unknown) => {
    if (needs === undefined) throw error;
  }) as Partial<LazyFrame & pl.DataFrame> | undefined;
  if (needs !== undefined) return { settings, needs };
  const rows = pl.DataFrame.isDataFrame(result) ? result.lazy() : result;
  if (!rows?.sinkParquet) throw new Error("its function must return a lazy frame.");
  await rows.sinkParquet(output, { compression: "lz4" }).collect();
  return { settings };
}

serve({ run });
