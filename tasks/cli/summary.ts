import { count, digits, percent, printable, sum } from "../../lib/base/text.ts";
import type { EtlResult } from "../../lib/lake/runs.ts";
import { duration } from "./progress.ts";

function planLines({ plan }: EtlResult): string[] {
  const inputs = (["songs", "logs"] as const).map((kind) =>
    `${kind} files: ` +
    Object.entries(plan[kind]).map(([state, files]) => `${digits(files)} ${state}`).join(", ")
  );
  const known = plan.days.length ? `${plan.days.join(", ")}, and ` : "";
  return [
    "Dry run: nothing was read or written.",
    ...inputs,
    plan.full
      ? "Would read every input and write every table file."
      : `Would read ${
        count(sum([plan.songs, plan.logs].map((c) => c.new + c.changed)), "file")
      }. ` +
        `Days to rebuild: ${known}any that those files touch.`,
  ];
}

/** The closing summary of `etl`. */
export function summary(result: EtlResult): string {
  if (result.status === "dry-run") return planLines(result).join("\n");
  const { tables, records, files, plays, matched, requests } = result;
  const rows: string[][] = [
    ...Object.entries(tables).map(([name, { rows }]) => [name, count(rows, "row")]),
    ["matched", `${digits(matched)} of ${count(plays, "play")} (${percent(matched, plays)})`],
  ];
  for (const [kind, label] of [["logs", "events"], ["songs", "catalog"]] as const) {
    const { read, kept, other, duplicates, rejected } = records[kind];
    const others = kind === "logs" ? ` + ${count(other, "other event")}` : "";
    const parts = `${digits(kept)} kept${others} + ${count(duplicates, "duplicate")}`;
    if (read) rows.push([label, `${digits(read)} read = ${parts} + ${digits(rejected)} rejected`]);
    const extra = Object.keys(result.extraKeys[kind]);
    if (extra.length) rows.push(["", `extra keys: ${printable(extra.join(", "))}`]);
  }
  rows.push([
    "files",
    `${digits(files.read)} read, ${digits(files.skipped)} skipped, ` +
    `${digits(files.written)} written, ${digits(files.deleted)} deleted`,
  ]);
  const kinds = Object.entries(requests).sort().map(([kind, sent]) => `${digits(sent)} ${kind}`);
  if (kinds.length) {
    rows.push(["S3", `${count(sum(Object.values(requests)), "request")}: ${kinds.join(", ")}`]);
  }
  const headline = result.status === "updated"
    ? "Updated the lake"
    : "Nothing new: checked the lake";
  return [
    `${headline} in ${duration(result.seconds)}.`,
    ...rows.map(([label, text]) => `  ${label.padEnd(11)}${text}`),
  ].join("\n");
}
