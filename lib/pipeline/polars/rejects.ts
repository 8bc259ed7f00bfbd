import type { Reject } from "../../extract/tally.ts";
import { REJECTS } from "../../lake/layout.ts";
import { encodeJson } from "../../lake/manifest.ts";
import { append } from "../../storage/spool.ts";
import type { Job } from "../engine.ts";

const PART_BYTES = 16 << 20;

/** Keeps rejects in the spool, as there may be more of them than fit in memory. */
export class RejectLog {
  readonly first: Reject[] = [];
  #parts: { path: string; bytes: number; rows: number }[] = [];

  constructor(private job: Job) {}

  add(reject: Reject): void {
    if (this.first.length < 5) this.first.push(reject);
    let part = this.#parts.at(-1);
    if (!part || part.bytes >= PART_BYTES) {
      this.#parts.push(part = { path: this.job.spool.next(".ndjson"), bytes: 0, rows: 0 });
    }
    const line = encodeJson(reject);
    append(part.path, line);
    part.bytes += line.length;
    part.rows++;
  }

  async stage(): Promise<void> {
    const { stage } = this.job;
    const files = [];
    for (const { path, rows } of this.#parts) {
      const key = stage.newKey(REJECTS, "rejects.ndjson");
      files.push(await stage.add(key, Deno.readFileSync(path), rows));
    }
    stage.groups.set(`rejects/${stage.run}`, files);
  }
}
