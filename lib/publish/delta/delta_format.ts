/** Delta Lake as a table format. This folder has its log, and `versioned` has everything else. */
import { withFormerProperties } from "../../lake/migrations/old_delta.ts";
import type { Entry, Store } from "../../support/storage/store.ts";
import {
  foreignCommitFault,
  type LogFault,
  type LoggedFile,
  type TableDefinition,
  type TableFormat,
  type TableLog,
} from "../versioned/table_format.ts";
import { emptySnapshot } from "./actions.ts";
import { commit, needsCommit } from "./commit.ts";
import { type DeltaLog, lastCheckpointVersion, loadActions, replay } from "./log.ts";
import {
  checkpointKey,
  commitKey,
  isPartialLogFile,
  keyOf,
  lastCheckpointKey,
  versionOf,
} from "./paths.ts";
import { checkpointAndExpire, removeLog } from "./retention.ts";
import { decodeStatistics, encodeStatistics } from "./statistics.ts";
import { hasMetadata, metadataOf } from "./table_definition.ts";

function loggedFiles({ folder, snapshot }: DeltaLog): LoggedFile[] {
  return [...snapshot.files.values()].map(({ path, size, stats, partitionValues, tags }) => (
    { ...tags, key: keyOf(folder, path), bytes: size, stats, partition: partitionValues }
  ));
}

/** `unreadable` is the version at which the replay stopped, if it did. */
function faultOf({ snapshot }: DeltaLog, unreadable?: number): string | undefined {
  const { version, lastOwnVersion } = snapshot;
  if (lastOwnVersion !== version) return foreignCommitFault(lastOwnVersion + 1);
  if (unreadable !== undefined) return `its log cannot be read as far as version ${unreadable}`;
}

async function checkLog(log: DeltaLog): Promise<LogFault[]> {
  const { store, folder, present, snapshot: { version } } = log;
  const faults: LogFault[] = [];
  const last = commitKey(folder, version);
  if (!present.has(last)) {
    faults.push({ kind: "missing", file: last, detail: "the last commit is not there" });
  } else if (!await loadActions(store, last)) {
    faults.push({ kind: "delta", file: folder, detail: "its last commit cannot be read" });
  }
  const checkpoint = checkpointKey(folder, version);
  if (log.checkpoint !== version && present.has(checkpoint)) {
    faults.push({ kind: "unreadable", file: checkpoint, detail: "it is no checkpoint" });
  }
  const hint = await store.load(lastCheckpointKey(folder));
  // The store is asked again, since a run may have written a newer checkpoint since the listing.
  if (hint && !await store.stat(checkpointKey(folder, lastCheckpointVersion(hint.bytes) ?? -1))) {
    const detail = "the checkpoint that it names is not there";
    faults.push({ kind: "missing", file: lastCheckpointKey(folder), detail });
  }
  return faults;
}

function fits({ snapshot }: DeltaLog, definition: TableDefinition): boolean {
  const declared = metadataOf(definition);
  const former = { ...declared, configuration: withFormerProperties(declared.configuration) };
  return hasMetadata(snapshot.metaData, declared) || hasMetadata(snapshot.metaData, former);
}

async function readLog(
  store: Store,
  folder: string,
  present: Map<string, Entry>,
): Promise<TableLog> {
  const log: DeltaLog = { store, folder, present, snapshot: emptySnapshot(), checkpoint: -1 };
  const unreadable = await replay(log);
  return {
    version: log.snapshot.version,
    files: loggedFiles(log),
    hasOwnCommit: log.snapshot.lastOwnVersion >= 0,
    fault: faultOf(log, unreadable),
    owns: (key) =>
      versionOf(key) !== undefined || key === lastCheckpointKey(folder) || isPartialLogFile(key),
    needsCommit: (definition) => needsCommit(log, definition),
    commit: (difference, author) => commit(log, difference, author),
    expire: (since) => checkpointAndExpire(log, since),
    remove: (dataFiles) => removeLog(log, dataFiles),
    check: () => checkLog(log),
    fits: (definition) => fits(log, definition),
  };
}

export const deltaFormat: TableFormat = {
  name: "delta",
  title: "Delta",
  readLog,
  encodeStatistics,
  decodeStatistics,
};
