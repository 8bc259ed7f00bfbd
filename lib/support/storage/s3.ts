/** The store for a prefix of an S3 bucket, on AWS or on a compatible server. */
import {
  CopyObjectCommand,
  DeleteObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadObjectCommand,
  PutObjectCommand,
  type PutObjectCommandInput,
  type S3Client,
} from "@aws-sdk/client-s3";
import { Buffer } from "node:buffer";
import { mapConcurrent } from "../concurrency.ts";
import { SparkifyError, UsageError } from "../errors.ts";
import { type Access, SSE_MODES } from "./access.ts";
import { isMissingKey, statusOf } from "./s3_errors.ts";
import { isCold, s3Lister } from "./s3_list.ts";
import { bareEtag, s3Reader } from "./s3_read.ts";
import { connect, type SendOptions } from "./s3_requests.ts";
import { bodyOf, CONCURRENCY } from "./s3_transport.ts";
import { byKey, type LoadedFile, type Store } from "./store.ts";

const PART_BYTES = 16 << 20;
const DELETE_BATCH = 1000;

async function get(
  client: S3Client,
  object: { Bucket: string; Key: string },
  options?: SendOptions,
): Promise<LoadedFile | undefined> {
  try {
    const reply = await client.send(new GetObjectCommand(object), options);
    return { bytes: await bodyOf(reply), version: reply.ETag! };
  } catch (error) {
    if (!isMissingKey(error)) throw error;
  }
}

function encryptionOf(
  { sse, sseKmsKeyId }: Access,
): Pick<PutObjectCommandInput, "ServerSideEncryption" | "SSEKMSKeyId"> {
  if (sse && !SSE_MODES.includes(sse)) {
    throw new UsageError(`--sse is one of ${SSE_MODES.join(", ")}, not "${sse}".`);
  }
  if (!sseKmsKeyId) return { ServerSideEncryption: sse };
  if (sse === "AES256") throw new UsageError("--sse-kms-key-id needs --sse aws:kms, not AES256.");
  return { ServerSideEncryption: sse ?? "aws:kms", SSEKMSKeyId: sseKmsKeyId };
}

/** A store on a prefix of an S3 bucket. */
export async function s3Store(root: string, access: Access): Promise<Store> {
  const [, , Bucket, ...path] = root.split("/");
  const prefix = path.join("/");
  const encryption = encryptionOf(access);
  const { call, urgentCall, client: currentClient, guardWrites } = await connect(access);
  const lister = s3Lister(call, Bucket);
  const read = s3Reader(call, access);
  const keyOf = (key: string): string => prefix && key ? `${prefix}/${key}` : prefix || key;
  // Without its slash, `lake` would also match `lake-old`.
  const folderOf = (key: string): string => keyOf(key) && `${keyOf(key)}/`;
  const locate = (key: string): string => key ? `${root}/${key}` : root;
  const object = (key: string): { Bucket: string; Key: string } => ({ Bucket, Key: keyOf(key) });
  const relativeKey = (key: string): string => key.slice(folderOf("").length);

  async function removeBatch(keys: readonly string[]): Promise<void> {
    const Delete = { Objects: keys.map((key) => ({ Key: keyOf(key) })), Quiet: true };
    // S3 reports the failure of single keys inside a 200, and some stores refuse this request's
    // checksum. In both cases, one request for each key either deletes it or reports why not.
    const left = await call(
      "remove",
      locate(keys[0]),
      (client) =>
        client.send(new DeleteObjectsCommand({ Bucket, Delete })).then(
          (reply) => (reply.Errors ?? []).map((failure) => relativeKey(failure.Key!)),
          (error: unknown) =>
            [400, 501].includes(statusOf(error) ?? 0) ? keys : Promise.reject(error),
        ),
    );
    await mapConcurrent(
      left,
      16,
      (key) =>
        call("remove", locate(key), (client) => client.send(new DeleteObjectCommand(object(key)))),
    );
  }

  async function put(key: string, bytes: Uint8Array): Promise<void> {
    const params = { ...object(key), ...encryption, Body: bytes };
    const send = (command: PutObjectCommand): Promise<unknown> =>
      call("write", locate(key), (client) => client.send(command));
    if (bytes.length <= PART_BYTES) return void await send(new PutObjectCommand(params));
    // Each part is retried by itself. Under throttling, all of them might never succeed in one go.
    const client = { config: currentClient().config, send } as S3Client;
    const { Upload } = await import("@aws-sdk/lib-storage");
    await new Upload({ client, params, partSize: PART_BYTES }).done();
  }

  /** Set once the store has shown that, like Ceph, it wants the ETag in `If-Match` unquoted. */
  let unquoted = false;

  async function swap(
    client: S3Client,
    key: string,
    bytes: Uint8Array,
    expected: string | null,
  ): Promise<string | undefined> {
    const putIf = async (condition: object): Promise<string> => {
      const input = { ...object(key), ...encryption, Body: bytes, ...condition };
      return (await client.send(new PutObjectCommand(input))).ETag!;
    };
    for (let bare = unquoted;; bare = true) {
      try {
        const version = await putIf(
          expected === null
            ? { IfNoneMatch: "*" }
            : { IfMatch: bare ? bareEtag(expected) : expected },
        );
        unquoted ||= bare;
        return version;
      } catch (error) {
        if (statusOf(error) === 501) return await putIf({}); // the lease finds this out, and warns
        if (statusOf(error) !== 412 && !isMissingKey(error)) throw error;
      }
      const found = await get(client, object(key));
      // When a reply is lost, the retry fails against our own write.
      if (found && Buffer.compare(found.bytes, bytes) === 0) return found.version;
      if (found?.version !== expected) return undefined;
      if (bare) {
        throw new SparkifyError(
          `Cannot write ${locate(key)}: the store refuses If-Match even with the right ETag. ` +
            "Upgrade it, or keep the lake elsewhere.",
        );
      }
    }
  }

  const store: Store = {
    local: false,
    concurrency: CONCURRENCY,
    locate,
    async list(folder) {
      const entries = await lister.all(folderOf(folder));
      return entries.map((entry) => ({ ...entry, key: relativeKey(entry.key) || "/" })).sort(byKey);
    },
    async children() {
      const { entries, folders } = await lister.level(folderOf(""));
      return [...entries.map(({ key }) => key), ...folders].map(relativeKey).filter(Boolean).sort();
    },
    stat: (key) =>
      call("read", locate(key), async (client, options) => {
        if (!keyOf(key)) return undefined;
        try {
          const head = await client.send(new HeadObjectCommand(object(key)), options);
          const modified = head.LastModified?.getTime() ?? 0;
          const entry = { key, size: head.ContentLength ?? 0, version: head.ETag!, modified };
          const cold = isCold(head.StorageClass) || head.ArchiveStatus;
          return cold && !head.Restore?.includes("expiry") ? { ...entry, archived: true } : entry;
        } catch (error) {
          if (!isMissingKey(error)) throw error;
        }
      }),
    read: (entry, start, end) =>
      read({ url: locate(entry.key), ...object(entry.key) }, entry, start, end),
    load: (key) =>
      call("load", locate(key), (client, options) => get(client, object(key), options)),
    put,
    swap: (key, bytes, expected, options) =>
      (options?.urgent ? urgentCall : call)(
        "write",
        locate(key),
        (client) => swap(client, key, bytes, expected),
      ),
    flush: () => Promise.resolve(),
    promote: (from, to) =>
      call("write", locate(to), async (client, options) => {
        const CopySource = `${Bucket}/${keyOf(from)}`.split("/").map(encodeURIComponent).join("/");
        await client.send(
          new CopyObjectCommand({ ...object(to), ...encryption, CopySource }),
          options,
        );
      }),
    promoteFolder: () => Promise.resolve(false),
    async remove(keys) {
      const batches = Array.from(
        { length: Math.ceil(keys.length / DELETE_BATCH) },
        (_, n) => keys.slice(n * DELETE_BATCH, (n + 1) * DELETE_BATCH),
      );
      await mapConcurrent(batches, 8, removeBatch);
    },
    guardWrites,
    removeFolder: async (folder) => store.remove((await store.list(folder)).map(({ key }) => key)),
  };
  return store;
}
