/** Lists the objects below an S3 prefix. A large listing is split by folder, to run in parallel. */
import { ListObjectsV2Command, type ListObjectsV2CommandOutput } from "@aws-sdk/client-s3";
import { mapConcurrent } from "../concurrency.ts";
import { SparkifyError } from "../errors.ts";
import { isDirectoryBucket } from "./access.ts";
import { isTransient } from "./s3_errors.ts";
import type { Call } from "./s3_requests.ts";
import type { Entry } from "./store.ts";

/** Past this many sub-folders, a request for each costs more than paging through them. */
const MAX_PARALLEL_FOLDERS = 100;

interface Page {
  entries: Entry[];
  folders: string[];
  next?: string;
}

export interface Lister {
  /** Every object below a prefix, in no particular order. */
  all(prefix: string): Promise<Entry[]>;
  /** The objects and folders directly below a prefix. */
  level(prefix: string): Promise<Page>;
}

/** Whether objects of a storage class must be restored before they are read. */
export function isCold(storageClass?: string): boolean {
  return storageClass === "GLACIER" || storageClass === "DEEP_ARCHIVE";
}

export function s3Lister(call: Call, Bucket: string): Lister {
  async function page(Prefix: string, Delimiter?: string, token?: string): Promise<Page> {
    const input = { Bucket, Prefix, Delimiter, ContinuationToken: token };
    const reply = await call("list", `s3://${Bucket}/${Prefix}`, async (client, options) => {
      const list = (more?: object): Promise<ListObjectsV2CommandOutput> =>
        client.send(new ListObjectsV2Command({ ...input, ...more }), options);
      const plain = await list();
      if (!plain.Contents?.some(({ StorageClass }) => isCold(StorageClass))) return plain;
      // A listing shows restored copies only with this attribute, which not every store accepts.
      return list({ OptionalObjectAttributes: ["RestoreStatus"] })
        .catch((error: unknown) => isTransient(error) ? Promise.reject(error) : plain);
    });
    if (reply.IsTruncated && !reply.NextContinuationToken) {
      throw new SparkifyError(
        `Cannot list s3://${Bucket}/${Prefix}: the server gives only part of the listing, and no ` +
          "way to go on. Use a server that supports ListObjectsV2.",
      );
    }
    return {
      entries: (reply.Contents ?? []).map((object) => ({
        key: object.Key!,
        size: object.Size ?? 0,
        version: object.ETag ?? `${object.Size}-${object.LastModified?.getTime()}`,
        modified: object.LastModified?.getTime() ?? 0,
        ...isCold(object.StorageClass) && !object.RestoreStatus?.RestoreExpiryDate &&
          { archived: true },
      })),
      folders: (reply.CommonPrefixes ?? []).map((folder) => folder.Prefix!),
      next: reply.IsTruncated ? reply.NextContinuationToken : undefined,
    };
  }

  async function withLaterPages(first: Page, prefix: string, delimiter?: string): Promise<Page> {
    for (let next = first.next; next;) {
      const more = await page(prefix, delimiter, next);
      first.entries.push(...more.entries);
      first.folders.push(...more.folders);
      next = more.next;
    }
    return first;
  }

  /**
   * Pages come one after another, so a listing of several pages is split by sub-folder. Directory
   * buckets list in no order, so a page never shows that a folder is complete.
   */
  async function all(prefix: string): Promise<Entry[]> {
    const first = await page(prefix);
    if (!first.next) return first.entries;
    const level = await page(prefix, "/");
    if (level.next || level.folders.length > MAX_PARALLEL_FOLDERS) {
      return (await withLaterPages(first, prefix)).entries;
    }
    return [level.entries, ...await mapConcurrent(level.folders, 32, all)].flat();
  }

  async function isEmpty(folder: string, token?: string): Promise<boolean> {
    const { entries, next } = await page(folder, undefined, token);
    return !entries.length && (!next || await isEmpty(folder, next));
  }

  async function level(prefix: string): Promise<Page> {
    const { entries, folders } = await withLaterPages(await page(prefix, "/"), prefix, "/");
    // A directory bucket also shows folders that hold nothing but an unfinished upload.
    const empty = isDirectoryBucket(Bucket) ? await mapConcurrent(folders, 32, isEmpty) : [];
    return { entries, folders: folders.filter((_, n) => !empty[n]) };
  }

  return { all, level };
}
