/** Starts a real S3 server, SeaweedFS, on loopback, for tests and benchmarks. */
import { join } from "node:path";
import { install, toolPath } from "../../setup/install.ts";
import { freePorts, waitFor } from "../../setup/process.ts";

export const S3_KEYS = {
  accessKeyId: "loopback-key-id",
  secretAccessKey: "not-a-real-secret-7f3a",
};
/** `public` may be read without credentials. */
const BUCKETS = ["private", "public"];

/** Keeps the AWS SDK and Deno on loopback, out of the user's files, and away from any proxy. */
export const NO_AWS: Record<string, string> = {
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_CONFIG_FILE: "/dev/null",
  AWS_SHARED_CREDENTIALS_FILE: "/dev/null",
  DENO_NO_UPDATE_CHECK: "1",
  no_proxy: ["127.0.0.1", Deno.env.get("no_proxy") || Deno.env.get("NO_PROXY")].filter(Boolean)
    .join(),
};

export interface S3Server extends Disposable {
  endpoint: string;
}

export async function startS3Server(): Promise<S3Server> {
  await install("s3");
  const folder = Deno.makeTempDirSync({ prefix: "sparkify-s3-" });
  const credentials = [{ accessKey: S3_KEYS.accessKeyId, secretKey: S3_KEYS.secretAccessKey }];
  const identities = [
    { name: "owner", credentials, actions: ["Admin", "Read", "Write", "List"] },
    { name: "anonymous", actions: ["Read:public", "List:public"] },
  ];
  Deno.writeTextFileSync(join(folder, "s3.json"), JSON.stringify({ identities }));
  const ports = freePorts(8);
  const args = [
    "server",
    ...["-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"],
    ...["-master.raftHashicorp", "-master.electionTimeout=1s", "-master.volumeSizeLimitMB=4096"],
    ...["-volume.max=100", "-volume.minFreeSpace=0", "-filer.localSocket=filer.sock"],
    ...["-s3", "-s3.config=s3.json", "-s3.localSocket=s3.sock", "-s3.autoCreateBucket=false"],
    ...["-s3.port.iceberg=0", "-s3.port.lance=0"],
    ...["s3", "master", "volume", "filer"].flatMap((part, n) => [
      `-${part}.port=${ports[n]}`,
      `-${part}.port.grpc=${ports[n + 4]}`,
    ]),
  ];
  const quiet = { stdin: "null", stdout: "null", stderr: "null" } as const;
  const child = new Deno.Command(toolPath("weed"), { args, cwd: folder, ...quiet }).spawn();
  child.unref();
  const server = {
    endpoint: `http://127.0.0.1:${ports[0]}`,
    [Symbol.dispose](): void {
      child.kill("SIGKILL");
      try {
        Deno.removeSync(folder, { recursive: true });
      } catch {
        Deno.removeSync(folder, { recursive: true }); // it was still writing as it died
      }
    },
  };

  const { CreateBucketCommand, PutObjectCommand, S3Client } = await import("@aws-sdk/client-s3");
  const { endpoint } = server;
  const settings = { endpoint, region: "us-east-1", forcePathStyle: true };
  const client = new S3Client({ ...settings, credentials: { ...S3_KEYS } });
  try {
    for (const Bucket of BUCKETS) {
      await waitFor("the S3 server", () => client.send(new CreateBucketCommand({ Bucket })));
      const probe = new PutObjectCommand({ Bucket, Key: "ready", Body: "yes" });
      await waitFor("the S3 server's volumes", () => client.send(probe));
    }
    return server;
  } catch (error) {
    server[Symbol.dispose]();
    throw error;
  } finally {
    client.destroy();
  }
}
