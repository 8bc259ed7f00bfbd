/** A bucket in memory, on loopback, with the habits of stores that the test server does not have. */
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import * as http from "node:http";
import * as https from "node:https";
import { gunzipSync, gzipSync } from "node:zlib";
import { serve } from "../../tasks/dev/tools/proxy.ts";
import { S3_KEYS } from "../../tasks/dev/tools/s3_server.ts";
import "./services.ts";

const PAGE_SIZE = 10;
const KEY = "arn:aws:kms:us-east-1:123456789012:key/lake";

const xml = (text) => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
const unxml = (text) =>
  text.replace(
    /&(\w+);/g,
    (_, name) => ({ amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" })[name],
  );
const tag = (name, ...content) => `<${name}>${content.flat().join("")}</${name}>`;

export const refusal = (status, code, message = "") => ({
  status,
  body: tag("Error", tag("Code", code), tag("Message", xml(message))),
});

/** Each is a kind of bucket: `refuse` sees every request first, and `options` are what it needs. */
export const BUCKETS = {
  "directory bucket": {
    directory: true,
    options: { requestPayer: "requester" }, // meant for the input's bucket
    refuse: ({ query, headers }) =>
      headers["content-md5"] || headers["x-amz-request-payer"] ||
        !/(^|\/)$/.test(query.get("prefix") ?? "") ||
        !(query.has("session") || headers["x-amz-copy-source"] || headers["x-amz-s3session-token"])
        ? refusal(400, "InvalidRequest")
        : undefined,
  },
  "Ceph": {
    refuse: ({ headers }) =>
      headers["if-match"]?.includes('"') && refusal(412, "PreconditionFailed"),
  },
  "Object Lock": {
    refuse: ({ method, headers, body }) =>
      method === "PUT" && !headers["x-amz-copy-source"] &&
      headers["content-md5"] !== hash("md5", body, "base64") &&
      refusal(400, "InvalidRequest", "Content-MD5 OR x-amz-checksum- HTTP header is required"),
  },
  "policy that demands a KMS key": {
    options: { sseKmsKeyId: KEY },
    refuse({ method, query, headers }) {
      const creates = query.has("uploads") || (method === "PUT" && !query.has("partNumber"));
      const sse = ["", "-aws-kms-key-id"].map((end) =>
        headers[`x-amz-server-side-encryption${end}`]
      );
      if (!creates) return sse[0] && refusal(400, "InvalidArgument");
      return sse.join() !== `aws:kms,${KEY}` && refusal(403, "AccessDenied");
    },
  },
  "Requester Pays": {
    options: { requestPayer: "requester" },
    refuse: ({ headers }) =>
      !(headers["x-amz-request-payer"] === "requester" &&
        headers.authorization.includes("x-amz-request-payer")) && refusal(403, "AccessDenied"),
  },
  "GCS": {
    decompress: "unless asked",
    refuse: ({ headers }) =>
      headers.authorization.includes("accept-encoding") && refusal(403, "SignatureDoesNotMatch"),
  },
  "gateway that ignores Range and Accept-Encoding": { decompress: "always", ignoreRange: true },
  "gateway that compresses what it sends": { compress: true, ignoreRange: true },
};

function list(objects, { query, headers }, { directory, unfinished = [] }) {
  const [prefix, delimiter] = [query.get("prefix") ?? "", query.get("delimiter")];
  const names = new Set(
    [...objects.keys(), ...delimiter ? unfinished : []].filter((key) => key.startsWith(prefix))
      .map((key) => {
        const slash = delimiter ? key.indexOf("/", prefix.length) : -1;
        return slash < 0 ? key : key.slice(0, slash + 1);
      }),
  );
  const rank = (name) => directory ? hash("md5", name) : name;
  const all = [...names].sort((a, b) => rank(a) < rank(b) ? -1 : 1);
  const from = Number(query.get("continuation-token") ?? 0);
  const more = from + PAGE_SIZE < all.length;
  const items = all.slice(from, from + PAGE_SIZE).map((name) => {
    const { bytes, etag, storageClass = "STANDARD", restored } = objects.get(name) ?? {};
    if (!bytes) return tag("CommonPrefixes", tag("Prefix", xml(name)));
    const fields = { Key: xml(name), Size: bytes.length, ETag: xml(etag) };
    fields.StorageClass = storageClass;
    if (restored && headers["x-amz-optional-object-attributes"]) {
      fields.RestoreStatus = tag("RestoreExpiryDate", "2099-01-01T00:00:00.000Z");
    }
    return tag("Contents", Object.entries(fields).map((field) => tag(...field)));
  });
  const next = more ? tag("NextContinuationToken", from + PAGE_SIZE) : "";
  return { body: tag("ListBucketResult", tag("IsTruncated", more), next, items) };
}

function get({ bytes, etag, gzipped, storageClass, restored }, { method, headers: asked }, habits) {
  const headers = { etag, ...storageClass && { "x-amz-storage-class": storageClass } };
  if (restored) headers["x-amz-restore"] = 'ongoing-request="false", expiry-date="2099"';
  if (method === "HEAD") return { headers: { ...headers, "content-length": bytes.length } };
  if (["GLACIER", "DEEP_ARCHIVE"].includes(storageClass) && !restored) {
    return refusal(403, "InvalidObjectState");
  }
  const takesGzip = asked["accept-encoding"] === "gzip";
  let ranges = !habits.ignoreRange;
  if (gzipped && (habits.decompress === "always" || (habits.decompress && !takesGzip))) {
    [bytes, headers.etag] = [gzipped === true ? gunzipSync(bytes) : gzipped, `W/${etag}`];
    ranges &&= habits.decompress === "always";
  } else if (gzipped) headers["content-encoding"] = "gzip";
  else if (habits.compress && takesGzip) {
    [bytes, headers.etag, headers["content-encoding"]] = [gzipSync(bytes), `W/${etag}`, "gzip"];
  }
  if (!ranges || !asked.range) return { headers, body: bytes };
  const [start, last] = asked.range.match(/\d+/g).map(Number);
  if (start >= bytes.length) return refusal(416, "InvalidRange");
  const body = bytes.subarray(start, last + 1);
  headers["content-range"] = `bytes ${start}-${start + body.length - 1}/${bytes.length}`;
  return { status: 206, headers, body };
}

/**
 * With `tls`, it speaks HTTPS. `save` stores an object. Its `gzipped` is true for
 * `Content-Encoding: gzip`, or is the content that the object is to decompress to.
 */
export async function mockBucket(habits = {}) {
  const [objects, parts] = [new Map(), new Map()];
  const name = habits.directory ? "mock--use1-az4--x-s3" : "mock";

  function save(key, bytes, gzipped = false) {
    const etag = `"${hash("md5", bytes)}"`;
    objects.set(key, { bytes, etag, gzipped });
    return { headers: { etag } };
  }

  function answer(request) {
    const { method, key, query, headers, body } = request;
    const found = objects.get(key);
    if (query.has("session")) {
      const keys = ["SessionToken", "SecretAccessKey", "AccessKeyId"].map((key) => tag(key, "x"));
      const expires = tag("Expiration", new Date(Date.now() + 300_000).toISOString());
      return { body: tag("CreateSessionResult", tag("Credentials", keys, expires)) };
    }
    if (query.has("list-type")) return list(objects, request, habits);
    if (query.has("uploads")) return { body: tag("Result", tag("UploadId", "1")) };
    if (query.has("partNumber")) {
      parts.getOrInsert(key, [])[query.get("partNumber") - 1] = body;
      return { headers: { etag: '"part"' } };
    }
    if (query.has("delete")) {
      for (const [, key] of String(body).matchAll(/<Key>(.*?)</g)) objects.delete(unxml(key));
      return { body: tag("DeleteResult") };
    }
    if (method === "POST") return { ...save(key, Buffer.concat(parts.get(key))), body: tag("R") };
    if (method !== "PUT") return found ? get(found, request, habits) : refusal(404, "NoSuchKey");
    const source = decodeURIComponent(headers["x-amz-copy-source"] ?? "").slice(name.length + 1);
    if (source) return { ...save(key, objects.get(source).bytes), body: tag("CopyObjectResult") };
    const match = headers["if-match"]?.replaceAll('"', "");
    if ((headers["if-none-match"] && found) || (match && `"${match}"` !== found?.etag)) {
      return refusal(412, "PreconditionFailed");
    }
    return save(key, body);
  }

  async function handle(from, to) {
    const [path, search] = from.url.split("?");
    const chunks = await Array.fromAsync(from).catch(() => {});
    if (!chunks) return; // the client has hung up
    const request = {
      method: from.method,
      headers: from.headers,
      key: decodeURIComponent(path).replace(/^\/[^/]*\/*/, ""),
      query: new URLSearchParams(search),
      body: Buffer.concat(chunks),
    };
    const { status = 200, headers, body } = habits.refuse?.(request) || answer(request);
    to.writeHead(status, headers).end(body);
  }

  const { tls } = habits;
  const server = await serve(tls ? https.createServer(tls, handle) : http.createServer(handle));
  const endpoint = server.endpoint.replace("http", tls ? "https" : "http");
  return {
    ...server,
    url: `s3://${name}/folder`,
    s3: { endpoint, region: "us-east-1", credentials: S3_KEYS, ...habits.options },
    pageSize: PAGE_SIZE,
    save: (key, ...rest) => save(`folder/${key}`, ...rest),
    transition: (key, storageClass, restored = false) =>
      Object.assign(objects.get(`folder/${key}`), { storageClass, restored }),
  };
}
