/**
 * Decides from its name whether a file or an archive member is input, and whether of songs or logs.
 */
import { ARCHIVE_ENDINGS } from "../../lake/archives.ts";
import { type InputSchema, LOG_INPUT, SONG_INPUT } from "../../mapping/input_schema.ts";

/** A name such as `_dt=2018-11-01` is not hidden: it is a partition, as it is to Spark. */
const HIDDEN = /(^|\/)(_(?![^/]*=)|\.(?!\.?\/))|\/$|_\$folder\$$|(^|\/)(Thumbs\.db|desktop\.ini)$/;

/**
 * Whether a name is one that tools leave beside the data, such as `.DS_Store`, `_SUCCESS`,
 * `__MACOSX/` or a folder marker.
 */
export function isHidden(name: string): boolean {
  return HIDDEN.test(name);
}

type SchemaName = Pick<InputSchema, "name">;

export function foldersOf(schema: SchemaName): readonly string[] {
  return (schema.name === "songs" ? SONG_INPUT : LOG_INPUT).folders;
}

export function otherSchema(schema: SchemaName): SchemaName {
  return schema.name === "songs" ? LOG_INPUT : SONG_INPUT;
}

/** Whether an archive's member is in this input's folder, or is an archive in its place. */
export function isInFolder(member: string, schema: SchemaName): boolean {
  const isSchemaFolder = (part: string): boolean =>
    foldersOf(schema).some((folder) =>
      part.startsWith(folder) && ["/", ...ARCHIVE_ENDINGS].includes(part.slice(folder.length))
    );
  return (member.toLowerCase().match(/[^/]+\/?/g) ?? []).some(isSchemaFolder);
}
