/** Writes a command's result where the user asked for it. */
import { Buffer } from "node:buffer";
import { basename, dirname } from "node:path";
import { diskError } from "../../lib/support/storage/disk.ts";
import { isS3, openStore, type S3Options } from "../../lib/support/storage/location.ts";

/** Writes a result to a file on disk or S3, or else to standard output. */
export async function writeOutput(
  chunks: Iterable<Uint8Array>,
  location?: string,
  s3?: S3Options,
): Promise<void> {
  if (!location) {
    for (const chunk of chunks) {
      for (let done = 0; done < chunk.length;) {
        done += await Deno.stdout.write(chunk.subarray(done));
      }
    }
  } else if (isS3(location)) {
    const folder = await openStore(dirname(location), { ...s3, anonymous: false });
    await folder.put(basename(location), Buffer.concat([...chunks]));
  } else {
    try {
      Deno.mkdirSync(dirname(location), { recursive: true });
      await Deno.writeFile(location, ReadableStream.from(chunks));
    } catch (error) {
      throw diskError("write", location, error);
    }
  }
}
