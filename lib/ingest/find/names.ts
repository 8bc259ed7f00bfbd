/** What the name of a file, or of an archive's member, says about whether it is input. */
import { type InputSchema, LOG_INPUT, SONG_INPUT } from "../../input/input_schema.ts";

/** A name such as `_dt=2018-11-01` is a partition, as it is to Spark. */
const HIDDEN = /(^|\/)(_(?![^/]*=)|\.(?!\.?\/))|\/$|_\$folder\$$|(^|\/)(Thumbs\.db|desktop\.ini)$/;

/** Tells what tools leave beside the data: `.DS_Store`, `_SUCCESS`, `__MACOSX/`, folder markers. */
export function isHidden(name: string): boolean {
  return HIDDEN.test(name);
}

type Named = Pick<InputSchema, "name">;

export function foldersOf(kind: Named): readonly string[] {
  return (kind.name === "songs" ? SONG_INPUT : LOG_INPUT).folders;
}

export function otherThan(kind: Named): Named {
  return kind.name === "songs" ? LOG_INPUT : SONG_INPUT;
}

/** Whether an archive's member is in this input's folder, or is an archive in its place. */
export function isInFolder(member: string, kind: Named): boolean {
  const isIt = (part: string): boolean =>
    foldersOf(kind).some((folder) =>
      part.startsWith(folder) && ["/", ...ARCHIVE_ENDINGS].includes(part.slice(folder.length))
    );
  return (member.toLowerCase().match(/[^/]+\/?/g) ?? []).some(isIt);
}

/** What an archive that stands in for a folder may be called, in order of preference. */
export const ARCHIVE_ENDINGS = [
  ".zip",
  ".tar",
  ".tar.gz",
  ".tgz",
  ".tar.zst",
  ".tzst",
  ".tar.bz2",
  ".tbz2",
  ".tbz",
];
