/** The options that every command which writes to a lake accepts: `etl`, `rollback` and `erase`. */
import type { S3Options } from "../../support/storage/access.ts";

/** How far one step of a run has come. */
export interface Progress {
  step: "reading" | "building" | "publishing";
  done: number;
  total: number;
  unit: "bytes" | "days" | "files" | "statements";
}

/** What every command that writes can be given. */
export interface RunOptions {
  /** The folder of the user's own tables, on this machine. `none` removes them from the lake. */
  models?: string;
  s3?: S3Options;
  /** Seconds that a lease on S3 lasts unless it is renewed. The default is 60. */
  lease?: number;
  /** Stops the run, unless it has begun to publish. */
  signal?: AbortSignal;
  onProgress?(progress: Progress): void;
  onNotice?(message: string): void;
}
