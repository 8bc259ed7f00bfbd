/**
 * Parses the locations that users give (paths, `file://` and `s3://` URLs), and opens their stores.
 */
import { basename, dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { UsageError } from "../errors.ts";
import type { Access, CredentialSource } from "./access.ts";
import { diskStore } from "./disk.ts";
import type { Store } from "./store.ts";

export type { Access, RequestCounts, S3Options } from "./access.ts";

/** Returns the canonical form of a location: an absolute path, or `s3://bucket/prefix`. */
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
  // The message leaves the location out, as `s3n://key:secret@bucket` was once a common form.
  if (!/^[\w.-]+(\/|$)/.test(rest)) {
    throw new UsageError("An S3 location is s3://bucket/prefix, with no credentials in it.");
  }
  return `s3://${rest.replace(/\/+$/, "")}`;
}

export function isS3(location: string): boolean {
  return location.startsWith("s3://");
}

/** Returns the canonical form, with symbolic links resolved as far as the path exists. */
export function realLocation(location: string): string {
  const normal = normalizeLocation(location);
  let hops = 40; // links may form a circle
  function real(path: string): string {
    try {
      return Deno.realPathSync(path);
    } catch {
      if (path === dirname(path)) return path;
    }
    const parent = real(dirname(path));
    try {
      // A dangling link still determines where a write would go.
      if (hops-- > 0) return real(resolve(parent, Deno.readLinkSync(path)));
    } catch {
      hops++;
    }
    return join(parent, basename(path));
  }
  return isS3(normal) ? normal : real(normal);
}

function slashed(location: string): string {
  return `${location.replaceAll("\\", "/")}/`;
}

/** Returns a test for whether a normalized location is one of these or lies below it. */
export function withinAny(outers: string[]): (inner: string) => boolean {
  const prefixes = outers.map(slashed);
  return (inner) => {
    const location = slashed(inner);
    return prefixes.some((prefix) => location.startsWith(prefix));
  };
}

/** Whether one normalized location is the other or lies below it. */
export function isWithin(inner: string, outer: string): boolean {
  return withinAny([outer])(inner);
}

/** Returns one source of credentials for several stores. It does nothing until it is first asked. */
export function sharedCredentials(access: Access): CredentialSource {
  let source: Promise<CredentialSource> | undefined;
  return async () => {
    source ??= import("./s3_client.ts").then((client) => client.credentialSourceFor(access));
    return (await source)();
  };
}

/** Opens the store whose root is this location, on disk or on S3. */
export async function openStore(location: string, access: Access = {}): Promise<Store> {
  const root = normalizeLocation(location);
  if (!isS3(root)) return diskStore(root);
  const { s3Store } = await import("./s3.ts"); // the SDK loads only when S3 is used
  return s3Store(root, access);
}
