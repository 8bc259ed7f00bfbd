/** Large Parquet files, through Polars. */
import pl from "nodejs-polars";
import { Buffer } from "node:buffer";
import { diskError } from "../storage/disk.ts";
import type { Spool } from "../storage/spool.ts";
import { ROW_GROUP_ROWS, STATE } from "./layout.ts";
import type { LakeFile } from "./manifest.ts";
import type { Stage } from "./stage.ts";

/** Encodes off the JavaScript thread, which Polars does only on the way to a file. */
async function encode(frame: pl.DataFrame, spool: Spool, statistics: boolean): Promise<Uint8Array> {
  const path = spool.next(".parquet");
  try {
    const options = { compression: "snappy", rowGroupSize: ROW_GROUP_ROWS, statistics } as const;
    await frame.lazy().sinkParquet(path, options).collect();
    const bytes = Deno.readFileSync(path);
    Deno.remove(path).catch(() => {}); // not worth waiting for: the spool goes in the end
    return bytes;
  } catch (error) {
    throw diskError("write", path, error);
  }
}

/** A table's file. The frame is made one chunk, so that the same rows give the same bytes. */
export function encodeFrame(frame: pl.DataFrame, spool: Spool): Promise<Uint8Array> {
  return encode(frame.rechunk(), spool, true);
}

export async function saveState(
  stage: Stage,
  spool: Spool,
  name: string,
  frame: pl.DataFrame,
): Promise<LakeFile> {
  const bytes = await encode(frame, spool, false);
  return stage.add(stage.newKey(STATE, `${name}.parquet`), bytes, frame.height);
}

export async function loadState(stage: Stage, files: LakeFile[] = []): Promise<pl.DataFrame[]> {
  const frames = [];
  for (const file of files) {
    const { buffer, byteOffset, length } = await stage.load(file);
    frames.push(pl.readParquet(Buffer.from(buffer, byteOffset, length)));
  }
  return frames;
}
