/** Checks that an option has one of its allowed values. */
import { UsageError } from "./errors.ts";

/** Returns `value` if it is allowed, or the first allowed value if none was given. */
export function choose<T extends string>(flag: string, allowed: readonly T[], value?: string): T {
  const chosen = allowed.find((choice) => choice === (value ?? allowed[0]));
  if (chosen) return chosen;
  throw new UsageError(`--${flag} is one of ${allowed.join(", ")}, not "${value}".`);
}
