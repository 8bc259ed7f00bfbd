/**
 * The benchmark case that builds from S3 to S3 on a local server, with and without added latency.
 */
import type { S3Options } from "../../../lib/support/storage/location.ts";
import { sum } from "../../../lib/support/text.ts";
import { copyFolder } from "../tools/copy.ts";
import { startProxy } from "../tools/proxy.ts";
import { NO_AWS, S3_KEYS, startS3Server } from "../tools/s3_server.ts";
import type { Bench, Case, ResultRow } from "./bench.ts";
import { measure } from "./contenders.ts";

const INPUT = "s3://private/raw";
/** The environment in which a command can use the local server. */
export const KEYS: Record<string, string> = {
  AWS_ACCESS_KEY_ID: S3_KEYS.accessKeyId,
  AWS_SECRET_ACCESS_KEY: S3_KEYS.secretAccessKey,
};

type Access = S3Options & { endpoint: string };

/** The local S3 server, which is started when a case first needs it. */
export function localS3(bench: Bench): Promise<Access> {
  return bench.once("S3 server", async () => {
    for (const [name, value] of Object.entries(NO_AWS)) Deno.env.set(name, value);
    const { endpoint } = bench.servers.use(await startS3Server());
    return { endpoint, region: "us-east-1", credentials: S3_KEYS };
  });
}

async function serveStandardLoad(bench: Bench): Promise<Access> {
  const access = await localS3(bench);
  await copyFolder(await bench.workloads.load("standard"), INPUT, access);
  return access;
}

export const S3_CASE: Case = {
  title: "the standard load from S3 to S3, by the time added to each request",
  async rows(bench) {
    const access = await bench.once("S3", () => serveStandardLoad(bench));
    const rows: ResultRow[] = [];
    let lake = "";
    for (const delay of [0, 30]) {
      await using proxy = await startProxy(access.endpoint, () => ({ delay }));
      lake = `s3://private/${crypto.randomUUID()}`;
      const run = await measure(bench.etl("--endpoint", proxy.endpoint)(INPUT, lake), KEYS);
      const note = `${sum(Object.values(JSON.parse(run.output).requests))} requests`;
      rows.push({ label: `${delay} ms`, run, over: rows[0]?.label, note });
    }
    await bench.once("check S3", async () => {
      const s3 = { lake: await copyFolder(lake, bench.newFolder(), access) };
      await bench.assertSameRows("S3", { disk: await bench.reference(), s3 });
    });
    return rows;
  },
};
