import { deepStrictEqual, doesNotMatch, equal } from "node:assert/strict";
import { join } from "node:path";
import { rootCertificates } from "node:tls";
import { S3_KEYS } from "../../../../tasks/dev/tools/s3_server.ts";
import { openSpool } from "../../../support/storage/spool.ts";
import { writeFiles } from "../../../testing/fixtures.ts";
import { localS3, s3Folder } from "../../../testing/services.ts";
import { executorConfigFor, s3OptionsFrom } from "./executor_config.ts";

const plan = { job: { lake: s3Folder(), options: {} } };

Deno.test("a profile's keys go to Spark, and a role's are left for executors to get", async () => {
  const { endpoint } = await localS3();
  const keys = { AccessKeyId: S3_KEYS.accessKeyId, SecretAccessKey: S3_KEYS.secretAccessKey };
  const folder = writeFiles({
    keys: [{ Version: 1, ...keys, Expiration: "2999-01-01T00:00:00Z" }],
  });
  const source = `credential_process = cat ${join(folder, "keys")}\n`;
  writeFiles({ config: `[default]\n${source}[profile etl]\n${source}` }, folder);
  const before = Deno.env.get("AWS_CONFIG_FILE");
  Deno.env.set("AWS_CONFIG_FILE", join(folder, "config"));
  try {
    deepStrictEqual((await executorConfigFor(plan, { endpoint })).env, {});
    const { config, env } = await executorConfigFor(plan, { endpoint, profile: "etl" });
    deepStrictEqual(Object.values(env), [...Object.values(keys), ""]);
    doesNotMatch(JSON.stringify(config), new RegExp(`${Object.values(keys).join("|")}|etl`));
  } finally {
    Deno.env.set("AWS_CONFIG_FILE", before);
  }
});

Deno.test("executors get the S3 options, and the CA bundle without its file", async () => {
  const { credentials, ...place } = await localS3();
  const caBundle = join(writeFiles({ "ca.pem": rootCertificates[0] }), "ca.pem");
  const options = { ...place, anonymous: true, timeout: 7, sse: "AES256" };
  const { config } = await executorConfigFor(plan, { ...options, credentials, caBundle });
  Deno.removeSync(caBundle);
  using spool = openSpool();
  const { caBundle: copy, ...access } = s3OptionsFrom(
    JSON.parse(JSON.stringify(config)),
    {},
    spool,
  );
  deepStrictEqual(access, { ...options, credentials: undefined });
  equal(Deno.readTextFileSync(copy), rootCertificates[0]);
});
