/** Formats a benchmark case's measurements as a Markdown table. */
import type { ResultRow } from "./bench.ts";

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;
}

/** Each ratio is of two runs of one pass, so that the machine's drift stays out of it. */
function ratioOf(passes: ResultRow[][], index: number): string {
  const { over, by } = passes[0][index];
  if (over === undefined) return "";
  const field = by ?? "seconds";
  const ratios = passes.map((rows) =>
    rows[index].run[field] / rows.find(({ label }) => label === over)!.run[field]
  );
  const [min, max] = [Math.min(...ratios), Math.max(...ratios)].map((n) => n.toFixed(2));
  const range = passes.length > 1 ? ` (${min} to ${max})` : "";
  return `${median(ratios).toFixed(2)}${by ? " in memory" : ""}${range}`;
}

/** The medians of several passes over one case, in Markdown. */
export function table(passes: ResultRow[][]): string {
  const lines = passes[0].map(({ label, note, over = "" }, index) => {
    const figure = (field: "seconds" | "cpu" | "mib", decimals: number): string =>
      median(passes.map((rows) => rows[index].run[field])).toFixed(decimals);
    const figures = [figure("seconds", 2), figure("cpu", 2), figure("mib", 0)];
    return [note ? `${label} (${note})` : label, ...figures, ratioOf(passes, index), over];
  });
  const head = ["run", "seconds", "CPU seconds", "peak MiB", "ratio", "over"];
  return [head, head.map(() => "---"), ...lines].map((cells) => `| ${cells.join(" | ")} |`)
    .join("\n");
}
