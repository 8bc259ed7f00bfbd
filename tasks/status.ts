/** The `status` command, which shows what a lake holds and whether it needs attention. */
import { type Status, status } from "../lib/commands/status.ts";
import { versionLine } from "../lib/lake/history.ts";
import { consecutiveDays } from "../lib/lake/manifest/key_ranges.ts";
import { ALERT_KINDS, vanishedLines } from "../lib/lake/run_reports.ts";
import { count, formatNumber, sum } from "../lib/support/text.ts";
import { type Command, warn } from "./cli/command.ts";
import { JSON_FLAG, LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";
import { duration } from "./cli/progress.ts";
import { contentRows, firstRows, labelled } from "./cli/summary.ts";

function runLine(
  { run, command, status, seconds, removed, rejected, error }: Status["runs"][0],
): string {
  const notes = [
    ...removed ? [`${count(removed, "play")} removed`] : [],
    ...rejected ? [`${formatNumber(rejected)} rejected`] : [],
    ...error ? [error.split("\n")[0].replace(/:$/, " …")] : [],
  ];
  return [
    `${run}  ${command} ${status}${status === "unfinished" ? "" : ` in ${duration(seconds)}`}`,
    ...notes,
  ].join(", ");
}

function modelLine({ name, rows, outOfDate }: NonNullable<Status["models"]>[0]): string {
  return `${name} (${count(rows, "row")}): ${outOfDate ? "out of date" : "up to date"}`;
}

function dayRange(first: string, last: string): string {
  return first === last ? first : `${first} to ${last}`;
}

function keyLine({ path, first, last }: Status["unreadKeys"][0]): string {
  return `${path} (${first && last ? dayRange(first, last) : "catalog"})`;
}

function describe(report: Status): string {
  const { kept, badFiles, options, versions, runs, erasedUsers, playsOnlyDays } = report;
  const plays = sum(kept.flatMap(({ input, rows }) => input === "logs" ? rows : []));
  const keptTotal = `${count(plays, "play")} of ${count(kept.length, "vanished file")}`;
  return labelled(report.ok ? "The lake is doing well." : "The lake needs attention.", [
    ...contentRows(report),
    ...firstRows("models", report.models?.map(modelLine) ?? [], Infinity),
    ["first", report.firstPlay ?? "no play"],
    ["newest", report.newestPlay ?? "no play"],
    ["options", Object.entries(options).map(([flag, value]) => `${flag} ${value}`).join(", ")],
    ...firstRows("alerts", report.alerts.map(({ day, kind }) => `${day}: ${kind}`), Infinity),
    ...firstRows("runs", runs.map(runLine)),
    ...firstRows("kept", kept.length ? [keptTotal, ...vanishedLines(kept).reverse()] : []),
    ...firstRows("plays only", consecutiveDays(playsOnlyDays).map((days) => dayRange(...days))),
    ...firstRows("unread", report.unreadKeys.map(keyLine), Infinity),
    ...firstRows("skipping", badFiles.map(({ reason }) => reason)),
    ...firstRows("erased", erasedUsers ? [count(erasedUsers, "user")] : []),
    ...firstRows(
      "versions",
      versions.length ? versions.map(versionLine) : ["none to roll back to"],
      20,
    ),
  ]);
}

export const command: Command = {
  summary: "Shows what a lake holds and how it is doing.",
  flags: {
    ...LAKE_FLAG,
    "max-age": { value: "TIME", help: "fail if the newest play is older, as in 36h", config: [] },
    "ignore-alert": {
      value: "KIND",
      help: `do not fail for ${ALERT_KINDS.join(", ")}, or all; repeatable`,
      config: [],
    },
    ...JSON_FLAG,
    ...S3_FLAGS,
  },
  examples: ["", "--lake s3://analytics/lake --max-age 36h --json"],
  async run(args) {
    const report = await status(args.lake(), {
      maxAge: args.text("max-age"),
      ignoreAlert: args.list("ignore-alert"),
      s3: args.noticingAccess(),
    });
    console.log("%s", args.on("json") ? JSON.stringify(report) : describe(report));
    for (const problem of report.problems) warn(problem);
    return report.ok ? 0 : 1;
  },
};
