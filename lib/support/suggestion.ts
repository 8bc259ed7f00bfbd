/** Suggests the name that a user probably meant, for messages about a mistyped one. */
import { distance } from "fastest-levenshtein";

/** Returns ` Did you mean NAME?` if one of the names is close, and otherwise an empty string. */
export function suggestion(typed: string, names: string[], prefix = ""): string {
  const score = (name: string): number =>
    typed.length > 2 && name.startsWith(typed) ? 1 : distance(typed.toLowerCase(), name);
  const [best] = names.toSorted((a, b) => score(a) - score(b));
  return score(best) <= Math.max(2, typed.length / 3) ? ` Did you mean ${prefix}${best}?` : "";
}
