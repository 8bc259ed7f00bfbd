import { deepStrictEqual, doesNotMatch, equal, match, ok, rejects } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { createServer } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { serve } from "../../../tasks/dev/tools/proxy.ts";
import { S3_KEYS } from "../../../tasks/dev/tools/s3_server.ts";
import { capture } from "../../../tasks/setup/process.ts";
import { tempFolder, writeFiles } from "../../testing/fixtures.ts";
import { mockBucket } from "../../testing/mock_bucket.ts";
import { sparkify } from "../../testing/services.ts";
import { openStore } from "./location.ts";

const TIMEOUT = 0.8;

async function slowStore(handle) {
  const [server, requests] = [await serve(createServer(handle)), {}];
  const access = { endpoint: server.endpoint, credentials: S3_KEYS, timeout: TIMEOUT, requests };
  return { ...server, requests, store: await openStore("s3://b", access) };
}

Deno.test("a slow download that keeps moving is left alone, and one that stalls is tried again", async () => {
  let gets = 0;
  await using slow = await slowStore(async (_, to) => {
    to.writeHead(200, { "content-length": 20, "etag": "v" }).write("x");
    if (!gets++) return;
    for (let n = 1; n < 20; n++) await sleep(TIMEOUT * 75).then(() => to.write("x"));
    to.end();
  });
  equal((await slow.store.read({ key: "a", size: 20, version: "v" }, 0, 20)).length, 20);
  deepStrictEqual(slow.requests, { GET: 2 });
});

Deno.test("time when the thread is busy is not the server's silence", async () => {
  await using slow = await slowStore(async (_, to) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, TIMEOUT * 1200);
    await sleep(20);
    to.end("x");
  });
  await slow.store.load("a");
  deepStrictEqual(slow.requests, { GET: 1 });
});

Deno.test("a slow upload that keeps moving is left alone", async () => {
  const bytes = Buffer.alloc(16 << 20, "abc");
  const chunks = [];
  await using slow = await slowStore(async (from, to) => {
    let size = 0;
    for await (const chunk of from) {
      chunks.push(chunk);
      size += chunk.length;
      // The end is taken at once: what lies in the kernel's buffers shows the sender no progress.
      if (size < 10 << 20) await sleep(chunk.length / (6 << 20) * 1000);
    }
    to.end();
  });
  await slow.store.put("a", bytes);
  deepStrictEqual(slow.requests, { PUT: 1 });
  ok(bytes.equals(Buffer.concat(chunks)));
});

Deno.test("uploads that share a link get time for what the kernel still holds", async () => {
  await using slow = await slowStore(async (from, to) => {
    await sleep(TIMEOUT * 1500);
    from.resume().on("end", () => to.end());
  });
  const bytes = Buffer.alloc(256 << 10);
  await Promise.all(Array.from({ length: 48 }, (_, n) => slow.store.put(`${n}`, bytes)));
  deepStrictEqual(slow.requests, { PUT: 48 });
});

let authority;
/** A certificate for loopback, from an authority of the test's own. */
async function certified() {
  const cwd = tempFolder();
  const make = (name, ...args) =>
    capture("openssl", [
      ..."req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" "),
      ...["-subj", `/CN=${name}`, "-keyout", `${name}.key`, "-out", `${name}.pem`, ...args],
    ], { cwd });
  await make("ca");
  const uses = ["subjectAltName=IP:127.0.0.1", "basicConstraints=critical,CA:FALSE"];
  await make("s3", "-CA", "ca.pem", "-CAkey", "ca.key", ...uses.flatMap((use) => ["-addext", use]));
  const [key, cert] = ["s3.key", "s3.pem"].map((name) => Deno.readTextFileSync(join(cwd, name)));
  return { tls: { key, cert }, caBundle: join(cwd, "ca.pem") };
}

function withEnv(values) {
  const before = Object.keys(values).map((name) => [name, Deno.env.get(name)]);
  const set = (pairs) =>
    pairs.forEach(([name, value]) => value ? Deno.env.set(name, value) : Deno.env.delete(name));
  set(Object.entries(values));
  return { [Symbol.dispose]: () => set(before) };
}

/** A company's proxy, which wants a password, and leads to `bucket` alone. */
async function companyProxy(bucket) {
  const tunnels = [];
  const server = createServer().on("connect", ({ url, headers }, socket) => {
    if (headers["proxy-authorization"] !== `Basic ${btoa("me:hush")}`) {
      return socket.end("HTTP/1.1 407 Who are you\r\n\r\n");
    }
    tunnels.push(url);
    const onward = connect(new URL(bucket.endpoint).port, "127.0.0.1", () => {
      socket.write("HTTP/1.1 200 OK\r\n\r\n");
      socket.pipe(onward).pipe(socket);
    });
    for (const end of [socket, onward]) {
      end.on("error", () => {}).on("close", () => onward.destroy());
    }
  });
  const proxy = await serve(server);
  const env = (login = "me:hush") => ({
    HTTPS_PROXY: proxy.endpoint.replace("//", `//${login}@`),
    ...{ https_proxy: "", no_proxy: "", NO_PROXY: "" },
  });
  return { ...proxy, tunnels, env };
}

Deno.test("a private authority is trusted once it is named", async () => {
  const { tls, caBundle } = await (authority ??= certified());
  await using bucket = await mockBucket({ tls });
  const requests = {};
  const list = async (more) => (await openStore(bucket.url, { ...bucket.s3, ...more })).list("");
  await rejects(list({ requests }), /certificate is not trusted.*--ca-bundle/);
  deepStrictEqual(requests, { LIST: 1 });
  deepStrictEqual(await list({ caBundle }), []);
  await rejects(list({ caBundle: `${caBundle}.gone` }), /Cannot read the CA bundle .*gone/);
  await rejects(
    list({ caBundle: import.meta.filename.replace("s3_transport_test", "store") }),
    /holds no PEM/,
  );
  using _ = withEnv({ AWS_CA_BUNDLE: caBundle });
  deepStrictEqual(await list(), []);
});

Deno.test("requests go through HTTPS_PROXY, except to NO_PROXY, and its password is never shown", async () => {
  const { tls, caBundle } = await (authority ??= certified());
  await using bucket = await mockBucket({ tls });
  await using proxy = await companyProxy(bucket);
  async function tunnelsWith(env) {
    using _ = withEnv(env);
    const store = await openStore(bucket.url, { ...bucket.s3, caBundle });
    await store.put("a", Buffer.alloc(200_000));
    equal((await store.load("a")).bytes.length, 200_000);
    return [...new Set(proxy.tunnels.splice(0))];
  }
  deepStrictEqual(await tunnelsWith(proxy.env()), [new URL(bucket.endpoint).host]);
  deepStrictEqual(await tunnelsWith({ ...proxy.env(), NO_PROXY: "example.invalid,127.0.0.1" }), []);
  const { message } = await tunnelsWith(proxy.env("me:wrong")).catch((error) => error);
  match(message, /the proxy answered 407.*HTTPS_PROXY/);
  doesNotMatch(message, /wrong/);
  await rejects(
    tunnelsWith({ ...proxy.env(), HTTPS_PROXY: "socks5://127.0.0.1:1" }),
    /must be a URL/,
  );
});

Deno.test("a profile's endpoint and its SSO credentials are reached through the proxy too", async () => {
  const { tls, caBundle } = await (authority ??= certified());
  const expiration = Date.now() + 3_600_000;
  const body = JSON.stringify({ roleCredentials: { ...S3_KEYS, sessionToken: "t", expiration } });
  await using bucket = await mockBucket({
    tls,
    refuse: ({ query }) => query.has("role_name") && { body },
  });
  await using proxy = await companyProxy(bucket);
  const { endpoint } = bucket.s3;
  const HOME = writeFiles({
    "config":
      `[profile work]\nendpoint_url=${endpoint}\nregion=us-east-1\nsso_start_url=${endpoint}\nsso_region=us-east-1\nsso_account_id=1\nsso_role_name=r\n`,
    [`.aws/sso/cache/${hash("sha1", endpoint)}.json`]: JSON.stringify({
      accessToken: "t",
      expiresAt: new Date(expiration),
    }),
  });
  const { npmCache } = JSON.parse(await capture(Deno.execPath(), ["info", "--json"]));
  const env = {
    ...proxy.env(),
    HOME,
    DENO_DIR: join(npmCache, ".."),
    AWS_CONFIG_FILE: join(HOME, "config"),
    AWS_ENDPOINT_URL_SSO: endpoint,
  };
  const { err } = await sparkify([
    "ddl",
    "--lake",
    bucket.url,
    "--profile=work",
    "--ca-bundle",
    caBundle,
  ], { env });
  match(err, /There is no lake at/);
  deepStrictEqual([...new Set(proxy.tunnels)], [new URL(endpoint).host]);
  ok(proxy.tunnels.length >= 2);
});
