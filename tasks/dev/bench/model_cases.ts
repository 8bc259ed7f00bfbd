/** The benchmark cases for models, which use the examples in `data/models`. */
import { join } from "node:path";
import { SparkifyError } from "../../../lib/support/errors.ts";
import { assertRead, type Bench, type Case } from "./bench.ts";
import type { Measurement } from "./contenders.ts";
import { growingLake } from "./growing_lake.ts";

const BY_DAY_EXAMPLE = "daily_activity.sql";

function examples(bench: Bench): string {
  return join(bench.settings.checkout, "data/models");
}

/** A folder that has only the example that is built by day. */
function byDayExample(bench: Bench): Promise<string> {
  return bench.once("by-day example", async () => {
    const folder = bench.newFolder();
    await Deno.mkdir(folder);
    await Deno.copyFile(join(examples(bench), BY_DAY_EXAMPLE), join(folder, BY_DAY_EXAMPLE));
    return folder;
  });
}

/** Returns a run of `etl`, and fails unless it had models and each has this status or is a check that passed. */
function withModels(status: "built" | "up to date", run: Measurement): Measurement {
  const models: { status: string }[] = JSON.parse(run.output).models ?? [];
  const others = models.filter((model) => ![status, "passed"].includes(model.status));
  if (models.length && !others.length) return run;
  throw new SparkifyError(`Every model should be ${status}, but it said:\n${run.output}`);
}

export const MODEL_CASES: Record<string, Case> = {
  "models": {
    title: "nothing new on the standard load, with the example models",
    repeat: 3,
    async rows(bench) {
      const plain = await growingLake(bench, "standard");
      const modelled = await growingLake(bench, "standard", "--models", examples(bench));
      const [without, run] = [
        await plain.rerun(),
        withModels("up to date", await modelled.rerun()),
      ];
      for (const idle of [without, run]) assertRead(idle, { events: 0, songs: 0 });
      return [{ label: "no models", run: without }, {
        label: "the examples",
        run,
        over: "no models",
      }];
    },
  },
  "models-history": {
    title: "one new log and one new song with a `by_day` model, by the days of history",
    repeat: 3,
    async rows(bench) {
      const flags = ["--models", await byDayExample(bench)];
      const short = await growingLake(bench, "short-history", ...flags);
      const long = await growingLake(bench, "long-history", ...flags);
      return [
        { label: "30 days", run: withModels("built", await short.night()) },
        { label: "1,000 days", run: withModels("built", await long.night()), over: "30 days" },
      ];
    },
  },
};
