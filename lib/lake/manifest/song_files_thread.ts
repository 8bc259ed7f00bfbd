/** The program of a thread that `checkSongFiles` starts. It answers one request. */
import { join, sep } from "node:path";
import { collectGarbage } from "../../support/memory.ts";
import { walk } from "../../support/storage/disk_read.ts";
import { serve } from "../../support/thread.ts";
import { type CheckRequest, compareSongFiles, type SongFilesCheck } from "./song_files_check.ts";

async function check({ lake, shards, ...bounds }: CheckRequest): Promise<SongFilesCheck> {
  const result = await walk(join(lake, sep), "songs", false, bounds)
    .then((entries) => compareSongFiles(shards, entries));
  // V8 would keep the memory of an ended thread for a while, and the workers start next.
  collectGarbage("last-resort");
  return result;
}

serve({ check });
