import { ListObjectsV2Command } from "@aws-sdk/client-s3";
import { mapConcurrent } from "../base/concurrency.ts";
import type { Call } from "./s3_connection.ts";
import type { Entry } from "./store.ts";

/** Past this many sub-folders, a request for each costs more than paging through them. */
const MOST_BRANCHES = 100;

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

export function s3Lister(call: Call, Bucket: string): Lister {
  async function page(Prefix: string, Delimiter?: string, token?: string): Promise<Page> {
    const input = { Bucket, Prefix, Delimiter, ContinuationToken: token };
    const reply = await call(
      "list",
      `s3://${Bucket}/${Prefix}`,
      (client, options) => client.send(new ListObjectsV2Command(input), options),
    );
    return {
      entries: (reply.Contents ?? []).map((object) => ({
        key: object.Key!,
        size: object.Size ?? 0,
        version: object.ETag ?? `${object.Size}-${object.LastModified?.getTime()}`,
        modified: object.LastModified?.getTime() ?? 0,
      })),
      folders: (reply.CommonPrefixes ?? []).map((folder) => folder.Prefix!),
      next: reply.IsTruncated ? reply.NextContinuationToken : undefined,
    };
  }

  async function pageOn(first: Page, prefix: string, delimiter?: string): Promise<Page> {
    for (let next = first.next; next;) {
      const more = await page(prefix, delimiter, next);
      first.entries.push(...more.entries);
      first.folders.push(...more.folders);
      next = more.next;
    }
    return first;
  }

  /** Pages come one after another, so a listing of several pages is split by sub-folder. */
  async function all(prefix: string): Promise<Entry[]> {
    const first = await page(prefix);
    if (!first.next) return first.entries;
    const level = await page(prefix, "/");
    if (level.next || level.folders.length > MOST_BRANCHES) {
      return (await pageOn(first, prefix)).entries;
    }
    const reached = first.entries.at(-1)?.key ?? "";
    const open = level.folders.findIndex((folder) => reached.startsWith(folder));
    const branches = await mapConcurrent(
      [...level.folders.entries()],
      32,
      ([index, folder]) =>
        index < open // the first page already holds all of these
          ? Promise.resolve(first.entries.filter(({ key }) => key.startsWith(folder)))
          : all(folder),
    );
    return [level.entries, ...branches].flat();
  }

  return { all, level: async (prefix) => pageOn(await page(prefix, "/"), prefix, "/") };
}
