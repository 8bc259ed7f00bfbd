/** Globs, as `--exclude`, `--drop-input`, `--songs` and `--logs` take them. */
// `node:path` has a matcher, but it hides dot files and compiles the pattern for every name.
import defer * as globs from "minimatch";

const OPTIONS = {
  dot: true,
  noext: true,
  nonegate: true,
  nocomment: true,
  platform: "linux",
} as const;

export function hasMagic(text: string): boolean {
  return /[*?]|\[.+\]|\{.+\}/.test(text);
}

/** A file's name and those of the folders above it: `a/b.json` gives `a/` and `a/b.json`. */
function lineage(name: string): string[] {
  return [...name.matchAll(/\/|(?<!\/)$/g)].map(({ index }) => name.slice(0, index + 1));
}

function literally(pattern: string, name: string): boolean {
  return name === pattern || name === `${pattern}/`;
}

/** A glob that starts at the top of a folder. */
export interface Glob {
  /** Whether it names this file, or a folder that the file is in. */
  takes(name: string): boolean;
  /** Whether it could take anything in this folder. */
  enters(folder: string): boolean;
  /** Whether it goes to any depth. */
  isDeep: boolean;
}

export function glob(pattern: string): Glob {
  // Brackets and braces may be part of real names, as in `logs [old]/*.json`.
  const readings = new Set([pattern, pattern.replace(/(?<!\\)[[\]{}]/g, "\\$&")]);
  const compiled = [...readings].map((reading) => new globs.Minimatch(reading, OPTIONS));
  const match = (name: string, partly = false): boolean =>
    compiled.some((reading) => reading.match(name, partly));
  const takes = (name: string): boolean =>
    lineage(name).some((part) => literally(pattern, part) || match(part));
  return {
    takes,
    enters: (folder) => takes(`${folder}/`) || match(folder, true),
    isDeep: pattern.includes("**"),
  };
}

/**
 * Tells the names that any of the patterns takes. As in `.gitignore`, a pattern with no slash
 * before its end applies at any depth, and one that names a folder takes all that is in it.
 */
export function patternMatcher(patterns: readonly string[]): (name: string) => boolean {
  const tests = patterns.map((pattern): (name: string) => boolean => {
    const { takes } = glob(pattern.replace(/^\.?\//, ""));
    if (/\/./.test(pattern)) return takes;
    return (name) => (name.match(/[^/]+\/?/g) ?? []).some(takes);
  });
  return (name) => tests.some((test) => test(name));
}

/** The pattern that takes this name and no other. */
export function literalPattern(name: string): string {
  return (name.includes("/") ? "" : "./") + name.replace(/[*?[\]{}\\]/g, "\\$&");
}
