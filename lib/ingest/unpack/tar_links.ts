/**
 * Checks the links in a tar archive. A stream cannot go back to the target of a link, so a link is
 * skipped if its target is read anyway. Any other link is an error, as data would be missing.
 */
import { posix } from "node:path";
import { UndecodableError } from "../limits.ts";
import type { Member } from "./detect_format.ts";

/** Names are remembered up to this many characters. Past it, no link is judged to dangle. */
const MAX_REMEMBERED = 16 << 20;

/**
 * Returns a member that throws only when it is read, so that a broken link among hidden files, or
 * among the files of the other input, does no harm.
 */
function brokenLink(name: string, target: string, where: string): Member {
  const why = `it is a link to ${target}, ${where} ` +
    "(`tar -h --hard-dereference` packs what links lead to)";
  return {
    name,
    content() {
      throw new UndecodableError(why);
    },
  };
}

function* pathAndParents(path: string): Iterable<string> {
  for (let end = path.length; end > 0; end = path.lastIndexOf("/", end - 1)) {
    yield path.slice(0, end);
  }
}

/** Remembers an archive's names and links while it is read. */
export class TarLinks {
  #names = new Set(["."]);
  #targets = new Map<string, string>();
  #charactersLeft = MAX_REMEMBERED;

  constructor(private isRead: (name: string) => boolean) {}

  addName(name: string): void {
    for (const path of pathAndParents(name.replace(/\/$/, ""))) {
      if (this.#names.has(path) || (this.#charactersLeft -= path.length) < 0) return;
      this.#names.add(path);
    }
  }

  /** `from` is the folder that `target` is relative to. */
  link(name: string, from: string, target: string): Member {
    const path = posix.join(from, target).replace(/\/$/, "");
    if (posix.isAbsolute(target) || /^\.\.(\/|$)/.test(path)) {
      return brokenLink(name, target, "outside the archive");
    }
    if (!this.isRead(path) && !this.isRead(`${path}/file`)) {
      return brokenLink(name, target, "which is hidden or is not part of this input");
    }
    if ((this.#charactersLeft -= name.length + path.length) >= 0) this.#targets.set(name, path);
    return { name };
  }

  /** The links that lead nowhere, once every member has been added. */
  *dangling(): Iterable<Member> {
    if (this.#charactersLeft < 0) return;
    for (const [name, path] of this.#targets) {
      const leads = this.#names.has(path) ||
        [...pathAndParents(path)].some((up) => this.#targets.has(up));
      if (!leads && this.isRead(name)) yield brokenLink(name, path, "which the archive lacks");
    }
  }
}
