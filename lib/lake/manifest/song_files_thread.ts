/** The program of a thread that `checkSongFiles` starts. It answers one request. */
import { join, sep } from "node:path";
import { messageOf } from "../../support/errors.ts";
import { collectGarbage } from "../../support/memory.ts";
import { walk } from "../../support/storage/disk_read.ts";
import { portToParent } from "../../support/thread.ts";
import { type CheckRequest, compareSongFiles } from "./song_files_check.ts";

const port = portToParent();

port.onmessage = async ({ data: { lake, pages, ...bounds } }: MessageEvent<CheckRequest>) => {
  const reply = await walk(join(lake, sep), "songs", false, bounds).then(
    (entries) => compareSongFiles(pages, entries),
    (error: unknown) => new Error(messageOf(error)),
  );
  // V8 would keep the memory of an ended thread for a while, and the workers start next.
  collectGarbage("last-resort");
  port.postMessage(reply);
};
