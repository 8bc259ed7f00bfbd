/** The situations in which a run stops before it builds, because going on could cost data. */
import type { CurrentLake } from "../lake/current_lake.ts";
import { dateOfKey, META, STATE, tableOf } from "../lake/layout.ts";
import { tableFiles } from "../lake/manifest/manifest.ts";
import { INPUT_NAMES, type InputName, nameBelow } from "../lake/manifest/sources.ts";
import type { ActiveRun } from "../lake/writing/active_run.ts";
import type { ListedInput } from "../lake/writing/plan.ts";
import { SparkifyError, UsageError } from "../support/errors.ts";
import { isWithin } from "../support/storage/location.ts";
import type { Store } from "../support/storage/store.ts";
import { count, firstFew } from "../support/text.ts";
import { eventsTable } from "../tables/events.ts";
import { columnsOf } from "../tables/schema.ts";

const FROM_BACKUP = "--overwrite --missing-input keep";

/** Default input, such as the sample, may go only into a new lake or one that was built from it. */
export function refuseUnrelatedInput(
  { lake }: ActiveRun,
  { manifest }: CurrentLake,
  inputs: Record<InputName, ListedInput>,
): void {
  const isOwn = INPUT_NAMES.every((name) => {
    const [known, { root, files }] = [manifest.inputs[name], inputs[name]];
    if (known.root === root) return true;
    // The project may have moved, with its sample and its lake.
    const sizes = new Map(files.map(({ key, size }) => [key, size]));
    const sources = Object.entries(known.files);
    return sources.length > 0 && sources.every(([location, { size }]) => {
      const found = sizes.get(nameBelow(known.root, location));
      return found !== undefined && found === (size ?? found);
    });
  });
  if (isOwn || (!manifest.run && !manifest.recovering)) return;
  const from = manifest.inputs.logs.root || "other input";
  throw new UsageError(
    `The lake at ${lake.locate("")} was built from ${from}, so the sample and other default ` +
      "input stay out of it. Name its input with --input, or with --songs and --logs.",
  );
}

/** Real input never joins the sample's rows. With `--missing-input drop` it replaces them. */
export function refuseMixingWithSample(
  { lake, sample }: ActiveRun & { sample?: string },
  { manifest }: CurrentLake,
  logs: ListedInput,
): void {
  const known = manifest.inputs.logs;
  const hasSample = known.sample || (!!sample && !!known.root && isWithin(known.root, sample));
  if (!hasSample || logs.sample || logs.root === known.root) return;
  const sizes = new Map(logs.files.map(({ key, size }) => [key, size]));
  const hasMoved = Object.entries(known.files).some(([location, { size }]) =>
    sizes.get(nameBelow(known.root, location)) === size
  );
  if (hasMoved) return;
  throw new UsageError(
    `The lake at ${
      lake.locate("")
    } was built from the sample in ${known.root}, and your own data ` +
      "must not be mixed with that. Name a new lake for it with --output.",
  );
}

/** Stops a run on tables whose whole `_meta` is gone, unless the operator has said to go on. */
export function refuseLostMeta({ lake }: ActiveRun, { optionsLost, present }: CurrentLake): void {
  if (!optionsLost || present.keys().some((key) => key.startsWith(`${STATE}/`))) return;
  throw new SparkifyError(
    `${
      lake.locate("")
    } has tables, but its ${META} folder is lost. So this run cannot know which ` +
      "users were erased, or the lake's --adapter, --field, --play-page, --keep-field and --drop-field.\n" +
      `If you have a backup of ${META}, put it back and run again.\n` +
      `Otherwise give those options again, and add ${FROM_BACKUP} once, which recovers the rows ` +
      "from the tables. Erased users who are still in the logs will be back, so then repeat every erasure.",
  );
}

/** Whether a file has the name and the columns of a file of the `events` table. */
async function isOwnEventsFile(lake: Store, key: string): Promise<boolean> {
  const loaded = dateOfKey(key) && key.startsWith("events/year=") && await lake.load(key);
  if (!loaded) return false;
  const { readFooter } = await import("../support/parquet/footer.ts");
  try {
    const columns = readFooter(loaded.bytes).footer.schema.map(({ name }) => name);
    const table = eventsTable({});
    return columnsOf(table).every((name) =>
      columns.includes(name) || table.partitionBy.includes(name)
    );
  } catch {
    return false; // It is not Parquet.
  }
}

/** Until a lake has the table `events`, a folder of that name may be someone else's. */
async function refuseOthersEvents(
  { lake }: ActiveRun,
  { manifest, foreign }: CurrentLake,
): Promise<void> {
  if (tableFiles(manifest, "events").length) return;
  const theirs: string[] = [];
  for (const key of foreign.filter((key) => tableOf(key) === "events")) {
    // The files are the lake's own if `_meta` was put back from before it had that table.
    if (!await isOwnEventsFile(lake, key)) theirs.push(key);
  }
  if (!theirs.length) return;
  throw new SparkifyError(
    `sparkify writes its events table to ${lake.locate("events")}, which holds ${
      count(theirs.length, "file")
    } ` +
      `that it did not write:\n${
        firstFew(theirs)
      }\nMove or rename that folder, and run again. No option deletes it.`,
  );
}

/** Stops the run if the table folders hold files that the manifest does not list. */
export async function refuseForeign(
  activeRun: ActiveRun,
  current: CurrentLake,
  overwrite = false,
): Promise<void> {
  await refuseOthersEvents(activeRun, current);
  const { lake, command } = activeRun;
  const { foreign } = current;
  if (!foreign.length || overwrite) return;
  let advice = "Choose another --output, or add --overwrite to delete them.";
  if (command !== "etl") {
    advice = `${
      command === "erase" ? "They may hold the user. " : ""
    }Move them away, and run ${command} again.`;
  }
  if (foreign.some(dateOfKey)) {
    advice =
      `Those named for a day or a month may be newer than ${META}. Run etl with ${FROM_BACKUP}, which ` +
      "takes in their events, and deletes any others.";
  }
  throw new SparkifyError(
    `The table folders of ${lake.locate("")} hold ${count(foreign.length, "file")} that sparkify ` +
      `did not write, as far as its manifest knows:\n${firstFew(foreign)}\n${advice}`,
  );
}
