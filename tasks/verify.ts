/** The `verify` command: it prints the faults of a lake, and advice on how to repair them. */
import type { Fault, Verification } from "../lib/commands/verify/verify.ts";
import { dateOfKey, tableOf } from "../lib/lake/layout.ts";
import { MODEL_RECORD, MODELS } from "../lib/lake/model_record.ts";
import { count, printable } from "../lib/support/text.ts";
import { type Command, warn } from "./cli/command.ts";
import { JSON_FLAG, LAKE_FLAG, S3_FLAGS } from "./cli/flags.ts";

function describe({ ok, files, read = files, faults }: Verification): string {
  if (!ok) {
    return faults.map(({ kind, file, detail }) => printable(`${kind}: ${file}: ${detail}`)).join(
      "\n",
    );
  }
  return read === files
    ? `The lake is sound: ${count(files, "file")} match the manifest, and all keys hold.`
    : `The lake is sound as far as --recent looks: it read ${count(read, "file")} of the last ` +
      `changing run, and found ${count(files - read, "other")} listed at the right size.`;
}

/** Returns the group of faults that share their advice with this one. */
function adviceGroup(
  { kind, file }: Fault,
): "unfinished" | "stray" | "delta" | "unbuilt" | "damage" {
  if (kind === "unfinished" || kind === "stray" || kind === "delta") return kind;
  return file === tableOf(file) ? "unbuilt" : "damage";
}

/** Returns the steps that repair the faults, in an order that loses no row. */
function advice(faults: Fault[]): string[] {
  const { unfinished, stray, delta, unbuilt, damage } = Object.groupBy(faults, adviceGroup);
  // The other faults may be only symptoms of an unfinished run, so that comes first.
  if (unfinished) {
    return [
      "If a run is under way, let it finish. If not, run your usual etl command, which completes " +
      "the lake. Then verify again.",
    ];
  }
  const steps = [];
  const { dated, others } = Object.groupBy(
    stray ?? [],
    ({ file }) => dateOfKey(file) ? "dated" : "others",
  );
  if (others) {
    const exception = dated ? ", except those that are named for a day or a month" : "";
    steps.push(
      `Move the stray files out of the lake${exception}. ` +
        "If nobody needs them, etl --full --overwrite deletes them.",
    );
  }
  if (delta) {
    const folders = [...new Set(delta.map(({ file }) => file))].join(", ");
    steps.push(`Move ${folders} out of the lake. The next etl makes what is missing there anew.`);
  }
  if (dated) {
    steps.push(
      "The stray files that are named for a day or a month may be newer than _meta, as when that " +
        "is put back from a backup. Leave them, and run etl --full --overwrite --missing-input " +
        "keep with your usual options, which takes in their plays.",
    );
  } else if (damage || unbuilt) {
    const repair = damage ? "etl --full" : "etl";
    steps.push(
      `To repair the lake, run ${repair} with your usual options. If it says ` +
        "that input has vanished, add --missing-input keep. If you have a backup of a damaged file " +
        "in _meta, put that back first.",
    );
    if (damage?.some(({ kind }) => kind === "key")) {
      steps.push(
        "If the audit stops that run because the repeated rows would go, add --accept-loss.",
      );
    }
  }
  return steps;
}

function isOfModels({ file }: Fault): boolean {
  return file === MODEL_RECORD || file.startsWith(`${MODELS}/`);
}

/** Returns the steps that repair the faults of models, which can always be built again. */
function modelAdvice(faults: Fault[]): string[] {
  if (faults.some(({ kind }) => kind === "unfinished")) {
    return [
      "If a run is under way, let it finish. If not, run your usual etl command with --models DIR, " +
      "which completes the models. Then verify again.",
    ];
  }
  const { strays, damage } = Object.groupBy(
    faults,
    ({ kind }) => kind === "stray" ? "strays" : "damage",
  );
  const steps = strays ? [`Move the stray files in ${MODELS} out of the lake.`] : [];
  if (damage) {
    // Without --full, a run looks only at the record and at the sizes of the files.
    const showsInListing = damage.every(({ kind, file }) =>
      kind === "missing" || kind === "cut" || file === MODEL_RECORD
    );
    const repair = showsInListing ? "etl" : "etl --full";
    steps.push(`To repair the models, run ${repair} --models DIR with your usual options.`);
  }
  return steps;
}

export const command: Command = {
  summary: "Checks a lake's files against its manifest, then its keys and references.",
  flags: {
    ...LAKE_FLAG,
    recent: {
      help: "read only what the last changing run wrote, and check the rest by the listing",
    },
    ...JSON_FLAG,
    ...S3_FLAGS,
  },
  examples: ["", "--recent", "--lake s3://analytics/lake --json"],
  async run(args) {
    const { verify } = await import("../lib/commands/verify/verify.ts");
    const result = await verify(args.lake(), args.noticingAccess(), { recent: args.on("recent") });
    console.log("%s", args.on("json") ? JSON.stringify(result) : describe(result));
    if (result.ok) return 0;
    const steps = [
      ...advice(result.faults.filter((fault) => !isOfModels(fault))),
      ...modelAdvice(result.faults.filter(isOfModels)),
    ];
    warn([`Found ${count(result.faults.length, "fault")}.`, ...steps].join("\n"));
    return 1;
  },
};
