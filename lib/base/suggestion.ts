import { distance } from "fastest-levenshtein";

/** ` Did you mean …?`, if one of the names is close. */
export function suggestion(typed: string, names: string[], prefix = ""): string {
  const score = (name: string): number =>
    typed.length > 2 && name.startsWith(typed) ? 1 : distance(typed.toLowerCase(), name);
  const [best] = names.toSorted((a, b) => score(a) - score(b));
  return score(best) <= Math.max(2, typed.length / 3) ? ` Did you mean ${prefix}${best}?` : "";
}
