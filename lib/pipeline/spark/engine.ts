/** The Spark engine. Spark builds and checks the files, and this process reads only its reports. */
import { failedCheck, SparkifyError } from "../../base/errors.ts";
import { count, sum } from "../../base/text.ts";
import { LOGS, SONGS } from "../../extract/kinds.ts";
import { SPARK_OUTPUT } from "../../lake/layout.ts";
import { rowsIn } from "../../lake/manifest.ts";
import type { FindingRow, InputRow } from "../../spark/accounts.ts";
import type { CountRow, FileRow } from "../../spark/outputs.ts";
import { fingerprint, type StartRow } from "../../spark/script.ts";
import { enforceRejectLimit, type Job, type Outcome, rejectedIn } from "../engine.ts";
import { adopt } from "./adopt.ts";
import { accountForInput, type Read } from "./inputs.ts";
import { Staged } from "./reports.ts";
import { buildOf, submit } from "./submit.ts";

type Reads = Record<"songs" | "logs", Read>;

async function judgeInput(job: Job, staged: Staged, started: number): Promise<Reads | undefined> {
  const inputs = await staged.rows<InputRow>("inputs");
  const findings = await staged.rows<FindingRow>("findings");
  if (!inputs || !findings) return undefined;
  const songs = await accountForInput(job, SONGS, { inputs, findings, started });
  const logs = await accountForInput(job, LOGS, { inputs, findings, started });
  const first = findings.filter((row) => "file" in row);
  enforceRejectLimit(job.run.settings.maxRejects, [...songs.tallies, ...logs.tallies], first);
  return { songs, logs };
}

/** The rows come from the files as written, so that `reconcile` shows a loss since the reading. */
function outcomeOf({ run, plan, stage }: Job, reads: Reads, counts: CountRow[]): Outcome {
  for (const { what, name, n } of counts) {
    if (what === "faults" && n) throw failedCheck(`${count(n, "row")} with ${name}`);
  }
  const counted = (wanted: CountRow["what"]): Map<string, number> =>
    new Map(counts.flatMap(({ what, name, n }) => what === wanted ? [[name, n]] : []));
  const [plays, matched, carried] = [counted("plays"), counted("matched"), counted("carried")];
  const rowsOf = (group: string): number => rowsIn(stage.groups.get(group));

  const days: Outcome["days"] = {};
  for (const [day, n] of plays) {
    const facts = rowsOf(`songplays/${day}`);
    if (run.settings.tables.unmatched === "keep" && facts !== n) {
      throw failedCheck(`${n} plays gave ${facts} rows of songplays`);
    }
    days[day] = { matched: matched.get(day) ?? 0, duplicates: rowsOf(`plays/${day}`) - n };
  }
  const split = (kind: keyof Reads, records: number, distinct: number): Outcome["logs"] => {
    const old = Object.values(plan[kind].carried);
    const fresh = records - sum(old.map((file) => file.records - file.other)) + rejectedIn(old);
    const kept = distinct - carried.get(kind)!;
    return { ...reads[kind], kept, duplicates: fresh - kept };
  };
  const events = sum([...plays.keys()].map((day) => rowsOf(`plays/${day}`)));
  return {
    songs: split("songs", rowsOf("catalog"), rowsOf("songs")),
    logs: split("logs", events, sum(plays.values())),
    days,
  };
}

export async function buildWithSpark(job: Job): Promise<Outcome> {
  const { run, plan, stage } = job;
  const id = run.options.spark?.staged;
  const folder = id ? `${SPARK_OUTPUT}/${id}` : stage.folder;
  const build = buildOf(run, plan, folder);
  const failure = id ? undefined : await submit(job, build).catch((error: unknown) => error);
  run.signal.throwIfAborted();

  const staged = new Staged(run.lake, folder, await run.lake.list(folder));
  const [start] = await staged.rows<StartRow>() ?? [];
  if (start && start.build !== fingerprint(build)) {
    throw new SparkifyError(
      `The script ${id} was made for other inputs or options. Give the same ones, or emit it anew.`,
    );
  }
  // The script ends early on bad input, which is then the better explanation.
  const reads = start && await judgeInput(job, staged, start.started);
  if (failure) throw failure;
  const [counts, files] = [
    await staged.rows<CountRow>("counts"),
    await staged.rows<FileRow>("files"),
  ];
  if (!reads || !counts || !files) {
    throw new SparkifyError(
      `${build.folder} holds no finished build. ` +
        (id
          ? "Run the script to its end first."
          : "On a cluster, a lake on disk must be at the same path on every machine."),
    );
  }
  const moveState = adopt(job, staged, files);
  const outcome = outcomeOf(job, reads, counts);
  await moveState();
  return outcome;
}
