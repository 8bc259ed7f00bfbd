/** Tells the operator what the next `etl` run will make of a rollback. */
import { type Manifest, optionFlags } from "../lake/manifest/manifest.ts";
import { INPUT_NAMES } from "../lake/manifest/sources.ts";
import type { EtlResult } from "../lake/run_reports.ts";
import { count, firstFew } from "../support/text.ts";

/** `left` is the version that the rollback replaces, and `back` the one that it returns to. */
export function forecast(
  left: Manifest,
  back: Manifest,
  { removed, removedEvents }: EtlResult,
): string[] {
  const again = INPUT_NAMES.flatMap((name) =>
    Object.entries(left.inputs[name].files)
      .filter(([file, { version }]) => back.inputs[name].files[file]?.version !== version)
      .map(([file]) => file)
  );
  const gone = INPUT_NAMES.flatMap((name) => {
    const [{ files, kept }, was] = [back.inputs[name], left.inputs[name]];
    const wasKept = new Set(Object.values(was.kept).map(({ location }) => location));
    return [
      ...Object.keys(files).filter((file) => !was.files[file] && !wasKept.has(file)),
      ...Object.keys(kept).filter((id) => !was.kept[id]).map((id) => kept[id].location),
    ];
  });
  const [before, now] = [optionFlags(left.options), optionFlags(back.options)];
  const flags = Object.keys(now).filter((flag) => before[flag] !== now[flag]);
  const lines = [];
  const others = removedEvents - removed;
  const lost = [
    ...removed ? [count(removed, "play")] : [],
    ...others > 0 ? [count(others, "other event")] : [],
  ];
  if (lost.length) {
    lines.push(
      `This leaves out ${
        lost.join(" and ")
      } that the lake had. Any whose log is gone are now only in version ` +
        `${left.run}, which is kept for ${
          count(back.options.retain, "day")
        }. To keep those, return ` +
        "to it, and remove just the bad input's rows with --exclude and --drop-input.",
    );
  }
  if (again.length) {
    lines.push(
      `If these files are still there, the next etl reads them and undoes this rollback:\n` +
        `${firstFew(again)}\nMend or remove those that are bad first, or leave them out with ` +
        "--exclude, and with --missing-input keep if they gave rows before.",
    );
  }
  if (gone.length) {
    lines.push(
      `The lake again knows of input that was gone:\n${firstFew(gone)}\nThe next etl keeps ` +
        "its rows under --missing-input keep, and removes them again under drop or --drop-input.",
    );
  }
  if (flags.length) {
    const listed = flags.map((flag) => `--${flag} ${now[flag]}`).join(", ");
    lines.push(`The lake is back at ${listed}. The next etl changes that if its options differ.`);
  }
  return lines.length ? lines : ["The next etl will find the same input as this version had."];
}
