/** Matches file names against the globs of `--exclude`, `--drop-input`, `--songs` and `--logs`. */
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

/** A file's name and those of the folders above it: `a/b.json` has `a/` and `a/b.json`. */
function pathPrefixes(name: string): string[] {
  return [...name.matchAll(/\/|(?<!\/)$/g)].map(({ index }) => name.slice(0, index + 1));
}

function matchesLiterally(pattern: string, name: string): boolean {
  return name === pattern || name === `${pattern}/`;
}

/** A glob that starts at the top of a folder. */
export interface Glob {
  /** Whether it names this file, or a folder that the file is in. */
  matches(name: string): boolean;
  /** Whether it could match anything in this folder. */
  mayMatchBelow(folder: string): boolean;
  /** Whether it goes to any depth. */
  isRecursive: boolean;
}

export function glob(pattern: string): Glob {
  // Brackets and braces may be part of real names, as in `logs [old]/*.json`.
  const variants = new Set([pattern, pattern.replace(/(?<!\\)[[\]{}]/g, "\\$&")]);
  const compiled = [...variants].map((variant) => new globs.Minimatch(variant, OPTIONS));
  const match = (name: string, partly = false): boolean =>
    compiled.some((variant) => variant.match(name, partly));
  const matches = (name: string): boolean =>
    pathPrefixes(name).some((part) => matchesLiterally(pattern, part) || match(part));
  return {
    matches,
    mayMatchBelow: (folder) => matches(`${folder}/`) || match(folder, true),
    isRecursive: pattern.includes("**"),
  };
}

/**
 * Returns a test for names that match any of the patterns. As in `.gitignore`, a pattern with no
 * slash before its end applies at any depth, and one that names a folder matches all that is in it.
 */
export function patternMatcher(patterns: readonly string[]): (name: string) => boolean {
  const tests = patterns.map((pattern): (name: string) => boolean => {
    const { matches } = glob(pattern.replace(/^\.?\//, ""));
    if (/\/./.test(pattern)) return matches;
    return (name) => (name.match(/[^/]+\/?/g) ?? []).some(matches);
  });
  return (name) => tests.some((test) => test(name));
}

/** The pattern that matches this name and no other. */
export function literalPattern(name: string): string {
  return (name.includes("/") ? "" : "./") + name.replace(/[*?[\]{}\\]/g, "\\$&");
}
