/** Copies a folder between disk and S3, to set up and check benchmarks. */
import { mapConcurrent } from "../../../lib/support/concurrency.ts";
import { openStore, type S3Options } from "../../../lib/support/storage/location.ts";

/** Copies every file below one location to another, on disk or S3, and returns that location. */
export async function copyFolder(from: string, to: string, s3?: S3Options): Promise<string> {
  const source = await openStore(from, s3);
  const target = await openStore(to, s3);
  const files = (await source.list("")).filter(({ key }) => !key.endsWith("/"));
  await mapConcurrent(
    files,
    16,
    async ({ key }) => target.put(key, (await source.load(key))!.bytes),
  );
  return to;
}
