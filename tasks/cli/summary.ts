/**
 * Formats the summary that `etl`, `rollback` and `erase` print at their end. `status` shares its
 * rows.
 */
import { type EtlResult, vanishedLines } from "../../lib/lake/run_reports.ts";
import { count, formatNumber, percent, printable, sum } from "../../lib/support/text.ts";
import { duration } from "./progress.ts";
import { hangingList, outputWidth } from "./wrap.ts";

type Row = [label: string, text: string];

export function labelled(headline: string, rows: Row[]): string {
  const lines = rows.map(([label, text]) =>
    hangingList(`  ${label.padEnd(10)} `, printable(text), outputWidth())
  );
  return [headline, ...lines].join("\n");
}

/** The first few lines under one label, and how many more there are. */
export function firstRows(label: string, lines: string[], maxShown = 5): Row[] {
  const more = lines.length > maxShown ? [`and ${formatNumber(lines.length - maxShown)} more`] : [];
  return [...lines.slice(0, maxShown), ...more].map((line, n) => [n ? "" : label, line]);
}

export function contentRows(
  { tables, plays, matched, delta }: Pick<EtlResult, "tables" | "plays" | "matched" | "delta">,
): Row[] {
  const versions = Object.entries(delta ?? {}).map((pair) => pair.join(" "));
  return [
    ...Object.entries(tables).map(([name, { rows }]): Row => [name, count(rows, "row")]),
    ["matched", `${formatNumber(matched)} of ${count(plays, "play")} (${percent(matched, plays)})`],
    ...firstRows("delta", delta ? [`versions: ${versions.join(", ")}`] : []),
  ];
}

/** A line for each model and check, with what became of it and why. */
export function modelLines({ models = [] }: Pick<EtlResult, "models">): string[] {
  return models.map(({ name, status, reason, rows }) =>
    `${name}${rows === undefined ? "" : ` (${count(rows, "row")})`}: ${status}; ${reason}`
  );
}

function planLines({ plan, vanished, models }: EtlResult): string[] {
  const inputs = (["songs", "logs"] as const).map((input) => {
    const counts = Object.entries(plan[input])
      .map(([state, files]) => `${formatNumber(files)} ${state}`);
    return `${input} files: ${counts.join(", ")}`;
  });
  const known = plan.days.length ? `${plan.days.join(", ")}, and ` : "";
  const files = plan.filesToRead;
  return [
    "Dry run: no input was read, and nothing was written.",
    ...inputs,
    ...vanishedLines(vanished).map((line, n) =>
      printable(`Vanished, and would be ${vanished[n].fate}: ${line}`)
    ),
    ...plan.logs.changed
      ? ["Whether a changed log has lost plays shows only when it is read."]
      : [],
    plan.full
      ? "Would read every input and write every table file."
      : `Would read ${count(files, "file")}. Days to rebuild: ${known}any that those files touch.`,
    ...modelLines({ models }).map((line) => printable(`Model ${line}`)),
  ];
}

function recordRows({ records, extraKeys, erased }: EtlResult): Row[] {
  const rows: Row[] = [];
  for (const [input, label] of [["logs", "logs"], ["songs", "catalog"]] as const) {
    const { read, kept, other, duplicates, rejected } = records[input];
    const others = input === "logs" || other
      ? ` + ${count(other, input === "logs" ? "other event" : "other record")}`
      : "";
    const parts = `${formatNumber(kept)} kept${others} + ${count(duplicates, "duplicate")}`;
    if (read) {
      rows.push([
        label,
        `${formatNumber(read)} read = ${parts} + ${formatNumber(rejected)} rejected`,
      ]);
    }
    if (erased && input === "logs") {
      rows.push(["", `the others include ${count(erased, "play")} of erased users`]);
    }
    const extra = Object.keys(extraKeys[input]);
    if (extra.length) rows.push(["", `extra keys: ${extra.join(", ")}`]);
  }
  return rows;
}

/** The closing summary of a command that writes. */
export function summary(
  result: EtlResult,
  headline = result.status === "updated" ? "Updated the lake" : "Nothing new: checked the lake",
): string {
  if (result.status === "dry-run") {
    return planLines(result).map((line) => hangingList("", line, outputWidth())).join("\n");
  }
  const { files, requests, vanished, badFiles } = result;
  const othersRemoved = result.removedEvents - result.removed;
  const requestCounts = Object.entries(requests).sort().map(([type, sent]) =>
    `${formatNumber(sent)} ${type}`
  );
  const sent = `${count(sum(Object.values(requests)), "request")}: ${requestCounts.join(", ")}`;
  return labelled(`${headline} in ${duration(result.seconds)}.`, [
    ...contentRows(result),
    ...firstRows("models", modelLines(result), Infinity),
    ...recordRows(result),
    [
      "removed",
      count(result.removed, "play") +
      (othersRemoved > 0 ? ` and ${count(othersRemoved, "other event")}` : ""),
    ],
    ...firstRows(
      "vanished",
      vanishedLines(vanished).map((line, n) => `${line}, ${vanished[n].fate}`),
    ),
    ...firstRows("alerts", result.alerts.map(({ day, kind }) => `${day}: ${kind}`)),
    ...firstRows("skipping", badFiles.map(({ file }) => file)),
    [
      "files",
      `${formatNumber(files.read)} read, ${formatNumber(files.skipped)} skipped, ` +
      `${formatNumber(files.written)} written, ${formatNumber(files.deleted)} deleted`,
    ],
    ...firstRows("S3", requestCounts.length ? [sent] : []),
  ]);
}

/** How the output of `erase --dry-run` and `rollback --dry-run` begins. */
export const DRY_RUN = "Dry run: nothing was changed.";
