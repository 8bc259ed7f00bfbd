/**
 * The `deno task alert-trials` command, which measures how many faults the alerts catch and how many
 * false alarms they give. It prints the table that `docs/alerts.md` has.
 */
import { formatNumber, sum } from "../../../lib/support/text.ts";
import type { Service } from "./service.ts";
import { FAULTS, listenerOf, serviceOf, trial, type TrialResult } from "./trials.ts";

const DAYS = 730;

function trials(serviceFor: (seed: number) => Service, seeds: number): TrialResult[] {
  return Array.from({ length: seeds }, (_, n) => trial(serviceFor(n + 1), n + 1, DAYS));
}

const columns = new Map<string, TrialResult[]>([
  ...[[300, 10], [1000, 10], [10_000, 2]].map(([events, seeds]) =>
    [
      `${formatNumber(events)} events a day`,
      trials((seed) => serviceOf(events, seed), seeds),
    ] as const
  ),
  ["one listener", trials(listenerOf, 6)],
]);

function row(label: string, cell: (results: TrialResult[]) => string | number): void {
  console.log(`| ${[label, ...columns.values().map(cell)].join(" | ")} |`);
}

console.log(`| | ${[...columns.keys()].join(" | ")} |\n|${" --- |".repeat(columns.size + 1)}`);
row("years simulated", (results) => results.length * DAYS / 365);
row("false alarms", (results) => sum(results.map(({ falseAlarms }) => falseAlarms.length)));
row("days with each fault", (results) => sum(results.map(({ planted }) => planted)));
for (const name of Object.keys(FAULTS)) {
  row(name, (results) => {
    const planted = sum(results.map(({ planted }) => planted));
    const [first, second] = (["first", "second"] as const).map((when) =>
      Math.floor(100 * sum(results.map(({ caught }) => caught[name][when])) / planted)
    );
    return first === second ? `${first}%` : `${first}% (${second}%)`;
  });
}
