import { posix } from "node:path";
import { UndecodableError } from "../limits.ts";
import type { Member } from "./forms.ts";

/** Names are remembered up to this many characters. Past it, no link is judged to dangle. */
const MOST_REMEMBERED = 16 << 20;

/** It fails only when it is read, so that litter and the other input's files do no harm. */
function broken(name: string, target: string, where: string): Member {
  const why = `it is a link to ${target}, ${where} ` +
    "(`tar -h --hard-dereference` packs what links lead to)";
  return {
    name,
    content() {
      throw new UndecodableError(why);
    },
  };
}

function* upward(path: string): Iterable<string> {
  for (let end = path.length; end > 0; end = path.lastIndexOf("/", end - 1)) {
    yield path.slice(0, end);
  }
}

/** A stream cannot go back to a link's target, so a link is sound if that is read in its turn. */
export class TarLinks {
  #names = new Set(["."]);
  #targets = new Map<string, string>();
  #room = MOST_REMEMBERED;

  constructor(private isRead: (name: string) => boolean) {}

  note(name: string): void {
    for (const path of upward(name.replace(/\/$/, ""))) {
      if (this.#names.has(path) || (this.#room -= path.length) < 0) return;
      this.#names.add(path);
    }
  }

  /** `from` is the folder that `target` is relative to. */
  link(name: string, from: string, target: string): Member {
    const path = posix.join(from, target).replace(/\/$/, "");
    if (posix.isAbsolute(target) || /^\.\.(\/|$)/.test(path)) {
      return broken(name, target, "outside the archive");
    }
    if (!this.isRead(path) && !this.isRead(`${path}/file`)) {
      return broken(name, target, "which is hidden or is not part of this input");
    }
    if ((this.#room -= name.length + path.length) >= 0) this.#targets.set(name, path);
    return { name };
  }

  /** The links that lead nowhere, once every member has been noted. */
  *dangling(): Iterable<Member> {
    if (this.#room < 0) return;
    for (const [name, path] of this.#targets) {
      const leads = this.#names.has(path) || [...upward(path)].some((up) => this.#targets.has(up));
      if (!leads && this.isRead(name)) yield broken(name, path, "which the archive lacks");
    }
  }
}
