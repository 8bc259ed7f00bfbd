import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { UsageError } from "../base/errors.ts";
import { diskStore } from "./disk.ts";
import type { Store } from "./store.ts";

/** How to reach S3. What is left out comes from the standard AWS settings. */
export interface S3Options {
  region?: string;
  /** The URL of an S3-compatible server. Buckets are then addressed by path. */
  endpoint?: string;
  /** A profile in `~/.aws`. */
  profile?: string;
  credentials?: { accessKeyId: string; secretAccessKey: string; sessionToken?: string };
  /** Send requests unsigned. In a build this applies to the input alone. */
  anonymous?: boolean;
  /** Seconds that one request may take before it is tried again. The default is 60. */
  timeout?: number;
}

/** Requests sent to S3 by kind, retries included. */
export type RequestCounts = Record<string, number>;

/** Everything that opening a store may need. */
export interface Access extends S3Options {
  requests?: RequestCounts;
  /** Ends reads and listings early. Writes run on, so that a stopped run can tidy up. */
  signal?: AbortSignal;
}

/** The one spelling of a location: an absolute path, or `s3://bucket/prefix`. */
export function normalizeLocation(location: string, from: string = Deno.cwd()): string {
  const scheme = /^([a-z][a-z0-9+.-]+):\/\//i.exec(location)?.[1].toLowerCase();
  if (!location) throw new UsageError("A location cannot be empty.");
  if (!scheme) return resolve(from, location);
  const rest = location.slice(scheme.length + 3);
  if (scheme === "file" && /^(localhost)?\//.test(rest)) {
    return resolve(fileURLToPath(location.replace(/[?#]|%(?![0-9a-f]{2})/gi, encodeURIComponent)));
  }
  if (!/^s3[an]?$/.test(scheme)) {
    throw new UsageError(
      `Cannot use this ${scheme}:// location. Give a path, file:///path or s3://bucket/prefix.`,
    );
  }
  // The location is not repeated: `s3n://key:secret@bucket` was once a common form.
  if (!/^[\w.-]+(\/|$)/.test(rest)) {
    throw new UsageError("An S3 location is s3://bucket/prefix, with no credentials in it.");
  }
  return `s3://${rest.replace(/\/+$/, "")}`;
}

export function isS3(location: string): boolean {
  return location.startsWith("s3://");
}

/** Whether one normalized location is the other or lies below it. */
export function isWithin(inner: string, outer: string): boolean {
  const slashed = (location: string): string => `${location.replaceAll("\\", "/")}/`;
  return slashed(inner).startsWith(slashed(outer));
}

export async function openStore(location: string, access: Access = {}): Promise<Store> {
  const root = normalizeLocation(location);
  if (!isS3(root)) return diskStore(root);
  const { s3Store } = await import("./s3.ts"); // the SDK loads only when S3 is used
  return s3Store(root, access);
}
