/**
 * The executor config tells a process on a Spark executor how to reach the lake and the input. It
 * is part of a SQL statement, and so shows in Spark's UI. It must therefore hold no secret: AWS
 * keys travel separately, through the environment of Spark's driver.
 */
import type { Plan, Sizes } from "../../../lake/writing/plan.ts";
import { codeOf } from "../../../mapping/adapter_code.ts";
import { diskError } from "../../../support/storage/disk.ts";
import { isS3, type S3Options } from "../../../support/storage/location.ts";
import type { Spool } from "../../../support/storage/spool.ts";
import type { EtlOptions } from "../../options.ts";

export interface ExecutorConfig {
  lake: string;
  /** Absent if neither the lake nor the input is on S3. */
  s3?: Omit<S3Options, "credentials" | "profile" | "caBundle">;
  /** The content of the CA bundle, because executors do not have the file. */
  caCertificates?: string;
  /** The text of an adapter file. It travels here because code is never taken from the lake. */
  adapterCode?: string;
  /** Present in an emitted script, where an executor also plans and schedules the build. */
  script?: ScriptBuild;
}

/** The build that an emitted script is to make. */
export interface ScriptBuild {
  /** What the user passes to `--staged`. */
  id: string;
  /** The version of the code. Another version could not use the stored results. */
  version: string;
  options: EtlOptions;
  sizes: Sizes;
}

/** The environment variables in which Spark's driver holds the AWS keys. */
export const KEY_VARIABLES = {
  accessKeyId: "AWS_ACCESS_KEY_ID",
  secretAccessKey: "AWS_SECRET_ACCESS_KEY",
  sessionToken: "AWS_SESSION_TOKEN",
};

export type AwsKeys = Partial<Record<keyof typeof KEY_VARIABLES, string>>;

function readCaBundle(path?: string): string | undefined {
  if (!path) return undefined;
  try {
    return Deno.readTextFileSync(path);
  } catch (error) {
    throw diskError("read", path, error);
  }
}

function environmentWith(keys: AwsKeys): Record<string, string> {
  const variables = Object.entries(KEY_VARIABLES) as [keyof AwsKeys, string][];
  return Object.fromEntries(variables.map(([field, name]) => [name, keys[field] ?? ""]));
}

/** Returns the executor config, and the environment that passes our keys to Spark's driver. */
export async function executorConfigFor(
  { job: { lake, options }, inputs }: Plan,
  given: S3Options = {},
): Promise<{ config: ExecutorConfig; env: Record<string, string> }> {
  const remote = [lake, ...Object.values(inputs ?? {}).map(({ root }) => root)].find(isS3);
  const code = codeOf(options.adapter);
  const common = { lake, ...code && { adapterCode: code } };
  if (!remote) return { config: common, env: {} };
  const { resolveAccess } = await import("../../../support/storage/s3_requests.ts");
  const anonymous = given.anonymous && remote !== lake;
  const { credentials, expires, caBundle, ...s3 } = await resolveAccess(remote, {
    ...given,
    anonymous,
  });
  // Keys that expire and belong to no profile are a role's, which each executor renews for itself.
  const isRole = expires && !(given.profile ?? Deno.env.get("AWS_PROFILE"));
  const caCertificates = readCaBundle(caBundle ?? Deno.env.get("AWS_CA_BUNDLE"));
  return {
    config: { ...common, s3: { ...s3, anonymous: given.anonymous }, caCertificates },
    env: credentials && !isRole ? environmentWith(credentials) : {},
  };
}

/** Returns the options with which an executor opens stores. Without keys it uses its own role. */
export function s3OptionsFrom(
  { s3, caCertificates }: ExecutorConfig,
  { accessKeyId, secretAccessKey, sessionToken }: AwsKeys,
  spool: Spool,
): S3Options {
  const caBundle = caCertificates && spool.next(".pem");
  if (caBundle) Deno.writeTextFileSync(caBundle, caCertificates);
  const credentials = accessKeyId && secretAccessKey
    ? { accessKeyId, secretAccessKey, sessionToken: sessionToken || undefined }
    : undefined;
  return { ...s3, caBundle, credentials };
}
