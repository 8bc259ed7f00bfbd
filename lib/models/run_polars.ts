/** Runs a model that is written in TypeScript, in a thread of its own. */
import { pathToFileURL } from "node:url";
import type { Database } from "../analysis/sql/database.ts";
import { readParquet } from "../analysis/sql/sql_table.ts";
import { startThread } from "../support/thread.ts";
import { lineOf, ModelError, type ModelFile } from "./model_files.ts";
import { type InputSource, RESULT, type Settings } from "./model_inputs.ts";
import type { ThreadReply, ThreadRequest } from "./polars_thread.ts";

/** Polars meets an unknown column only when it runs the plan, far from the line that names it. */
function errorIn(file: ModelFile, { message, stack }: Error): ModelError {
  const url = RegExp.escape(pathToFileURL(file.path).href);
  const thrownAt = Number(new RegExp(`${url}:(\\d+)`).exec(`${message}\n${stack}`)?.[1]);
  const cause = message.split("\n\nResolved plan")[0].trim();
  const column = /column "([^"]+)"|not found: "([^"]+)"/.exec(cause)?.slice(1).find(Boolean);
  const named = column && lineOf(file, new RegExp(`["'\`]${RegExp.escape(column)}["'\`]`));
  return new ModelError(file, thrownAt || named || lineOf(file, /^export default/m), cause);
}

/**
 * Leaves the model's rows in `RESULT`, by way of the file `output`. Its function is called again
 * each time that it asks for a table that it has not been given.
 */
export async function runPolarsFile(
  db: Database,
  file: ModelFile,
  inputOf: InputSource,
  { output, signal }: { output: string; signal?: AbortSignal },
): Promise<Settings> {
  const thread = startThread(new URL("./polars_thread.ts", import.meta.url));
  const request: ThreadRequest = { path: file.path, inputs: [], output };
  const { run } = thread.connect<{ run(request: ThreadRequest): ThreadReply }>();
  const stop = (): void => thread.terminate(new Error("it was stopped."));
  signal?.addEventListener("abort", stop);
  try {
    while (true) {
      signal?.throwIfAborted();
      const { needs, settings } = await run(request).catch((error: Error) => {
        throw errorIn(file, error);
      });
      if (needs === undefined) {
        await db.rows(`CREATE TEMP TABLE ${RESULT} AS FROM ${readParquet([output])}`);
        return settings;
      }
      const line = lineOf(
        file,
        new RegExp(`^(?!\\s*(//|/?\\*)).*\\b${RegExp.escape(needs)}\\b`, "m"),
      );
      request.inputs.push(await inputOf(needs, !!settings.byDay, line));
    }
  } finally {
    signal?.removeEventListener("abort", stop);
    thread.terminate();
  }
}
