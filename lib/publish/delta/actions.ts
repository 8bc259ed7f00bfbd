/**
 * The log of a Delta table is a series of numbered commits. Each is a list of actions, such as "add
 * this data file". This module declares the actions that we use, as PROTOCOL.md of delta-io/delta
 * specifies them, and replays them into a snapshot: the state of a table at one version.
 */
import { Buffer } from "node:buffer";

export interface Add {
  /** A URI relative to the table's folder. Our paths have no character that needs escaping. */
  path: string;
  partitionValues: Record<string, string>;
  size: number;
  modificationTime: number;
  dataChange: boolean;
  stats: string;
  /** `source` identifies the plain files that it was made from. `sha256` is its own hash. */
  tags: { source: string; sha256: string };
}

export interface Remove {
  path: string;
  deletionTimestamp: number;
  dataChange: boolean;
}

export interface MetaData {
  id: string;
  format: { provider: "parquet"; options: Record<string, string> };
  schemaString: string;
  partitionColumns: string[];
  configuration: Record<string, string>;
  createdTime: number;
}

export interface Action {
  commitInfo?: { timestamp: number; [other: string]: unknown };
  protocol?: { minReaderVersion: number; minWriterVersion: number };
  metaData?: MetaData;
  txn?: { appId: string; version: number };
  add?: Add;
  remove?: Remove;
}

/** Each of our commits has a `txn` action with this `appId` and the commit's own version. */
export const APP_ID = "sparkify";

/** A table at one version. */
export interface Snapshot extends Pick<Action, "protocol" | "metaData"> {
  /** It is -1 before the first commit. */
  version: number;
  /**
   * The last version that sparkify committed, or -1. It comes from `txn` rather than `commitInfo`,
   * because every writer keeps `txn` in its checkpoints.
   */
  lastOwnVersion: number;
  /** The data files of this version, by path. */
  files: Map<string, Add>;
  /** The files that were removed, by path. Earlier versions may still need them. */
  tombstones: Map<string, Remove>;
}

export function emptySnapshot(): Snapshot {
  return { version: -1, lastOwnVersion: -1, files: new Map(), tombstones: new Map() };
}

/** Brings a snapshot to a later version, by the actions of its commit or of its checkpoint. */
export function applyActions(snapshot: Snapshot, version: number, actions: Action[]): void {
  const { files, tombstones } = snapshot;
  for (const { protocol, metaData, txn, add, remove } of actions) {
    if (protocol) snapshot.protocol = protocol;
    if (metaData) snapshot.metaData = metaData;
    if (txn?.appId === APP_ID) snapshot.lastOwnVersion = txn.version;
    if (add) {
      files.set(add.path, add);
      tombstones.delete(add.path);
    }
    if (remove) {
      tombstones.set(remove.path, remove);
      files.delete(remove.path);
    }
  }
  snapshot.version = version;
}

export function encodeCommit(actions: Action[]): Uint8Array {
  return Buffer.from(actions.map((action) => `${JSON.stringify(action)}\n`).join(""));
}

export function decodeCommit(bytes: Uint8Array): Action[] {
  return new TextDecoder().decode(bytes).trim().split(/\s*\n\s*/).map((line) => JSON.parse(line));
}
