/** The program of the thread that `checkSongFiles` starts. It answers one request. */
import { messageOf } from "../base/errors.ts";
import { portToParent } from "../base/thread.ts";
import { diskStore } from "../storage/disk.ts";
import { type CheckRequest, compareSongFiles } from "./song_files_check.ts";

const port = portToParent();

port.onmessage = async ({ data: { lake, pages } }: MessageEvent<CheckRequest>) => {
  const checking = compareSongFiles(diskStore(lake), pages);
  port.postMessage(await checking.catch((error: unknown) => new Error(messageOf(error))));
};
