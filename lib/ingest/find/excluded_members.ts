/**
 * Applies `--exclude` to the members of archives. An archive counts as a folder, so a member's name
 * is `ARCHIVE/MEMBER`. The spelling of messages, `ARCHIVE!MEMBER`, is accepted too.
 */
import type { InputSchema } from "../../mapping/input_schema.ts";
import { patternMatcher } from "./pattern.ts";

/** The names that a pattern can know a member by. `key` is empty if the archive is the whole input. */
function namesOf(schema: InputSchema, key: string, location: string, member: string): string[] {
  if (key) return [`${key}/${member}`];
  const folder = new RegExp(`^(.*/)?(${schema.folders.join("|")})(/|\\.[^/]+/)`, "i");
  return [member, member.replace(folder, ""), `${location.split(/[\\/]/).at(-1)}/${member}`];
}

/** Returns a function that gives the patterns which exclude a member of one input file. */
export function memberMatcher(
  patterns: readonly string[],
  schema: InputSchema,
  key: string,
  location: string,
): (member: string) => string[] {
  const tests = new Map<string, (name: string) => boolean>();
  const compile = (pattern: string): (name: string) => boolean =>
    patternMatcher([pattern, pattern.replace(/(?<!\[)!/g, "/")]);
  return (member) =>
    patterns.filter((pattern) =>
      namesOf(schema, key, location, member).some(tests.getOrInsertComputed(pattern, compile))
    );
}
