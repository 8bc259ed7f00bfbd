/** How executors come to reach the lake and the input. */
import type { Plan } from "../../execution/plan.ts";
import { diskError } from "../../storage/disk.ts";
import { isS3, type S3Options } from "../../storage/location.ts";
import type { Spool } from "../../storage/spool.ts";

/** It stands in statements, and so in Spark's UI. It has no secret. */
export interface Ticket {
  lake: string;
  /** Absent if nothing is on S3. */
  s3?: Omit<S3Options, "credentials" | "profile" | "caBundle">;
  /** The content of the CA bundle, as executors lack the file. */
  authorities?: string;
}

/** The variables of Spark's driver that hold its keys. */
export const KEY_VARIABLES = {
  accessKeyId: "AWS_ACCESS_KEY_ID",
  secretAccessKey: "AWS_SECRET_ACCESS_KEY",
  sessionToken: "AWS_SESSION_TOKEN",
};

export type Keys = Partial<Record<keyof typeof KEY_VARIABLES, string>>;

function authoritiesIn(path?: string): string | undefined {
  try {
    return path ? Deno.readTextFileSync(path) : undefined;
  } catch (error) {
    throw diskError("read", path!, error);
  }
}

/** Gives the ticket, and the environment that hands our keys to Spark's driver. */
export async function ticketFor(
  { job: { lake }, inputs }: Plan,
  given: S3Options = {},
): Promise<{ ticket: Ticket; env: Record<string, string> }> {
  const remote = [lake, ...Object.values(inputs ?? {}).map(({ root }) => root)].find(isS3);
  if (!remote) return { ticket: { lake }, env: {} };
  const { resolveAccess } = await import("../../storage/s3_connection.ts");
  const anonymous = given.anonymous && remote !== lake;
  const { credentials, expires, caBundle, ...s3 } = await resolveAccess(remote, {
    ...given,
    anonymous,
  });
  // Keys that expire and belong to no profile are a role's, which each executor renews for itself.
  const isRole = expires && !(given.profile ?? Deno.env.get("AWS_PROFILE"));
  const env = Object.entries(credentials && !isRole ? KEY_VARIABLES : {})
    .map(([field, name]) => [name, credentials![field as keyof Keys] ?? ""]);
  const authorities = authoritiesIn(caBundle ?? Deno.env.get("AWS_CA_BUNDLE"));
  return {
    ticket: { lake, s3: { ...s3, anonymous: given.anonymous }, authorities },
    env: Object.fromEntries(env),
  };
}

/** On an executor, the options for opening stores. With no keys it uses its own role. */
export function accessBy({ s3, authorities }: Ticket, keys: Keys, spool: Spool): S3Options {
  const { accessKeyId, secretAccessKey, sessionToken } = keys;
  const caBundle = authorities && spool.next(".pem");
  if (caBundle) Deno.writeTextFileSync(caBundle, authorities);
  const credentials = accessKeyId && secretAccessKey
    ? { accessKeyId, secretAccessKey, sessionToken: sessionToken || undefined }
    : undefined;
  return { ...s3, caBundle, credentials };
}
