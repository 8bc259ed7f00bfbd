/**
 * Asks for AWS credentials again when their source does not answer. An instance's metadata service
 * throttles, and the SDK waits a second for it and then reports that there are no credentials.
 */
import type { Clock } from "../clock.ts";
import { messageOf } from "../errors.ts";
import { type Credentials, type CredentialSource, RenewalError } from "./access.ts";
import { isCredentialsOutage, isTransient } from "./s3_errors.ts";

/** At first there may well be no credentials, and the user should hear so soon. */
const FIRST_PAUSES_MS = [100, 400];
const RENEWAL_PAUSES_MS = [500, 1000, 2000, 4000, 8000, 15_000, 30_000, 60_000];

/** Callers that ask at the same time share one series of attempts. */
export function withRetries(provider: CredentialSource, clock: Clock): CredentialSource {
  let wereFound = false;
  let pending: Promise<Credentials> | undefined;
  async function fetch(): Promise<Credentials> {
    const pauses = (wereFound ? RENEWAL_PAUSES_MS : FIRST_PAUSES_MS).values();
    for (;;) {
      try {
        const credentials = await provider();
        wereFound = true;
        return credentials;
      } catch (error) {
        // A request that is to be signed retries the other transient failures of a first attempt.
        if (!isCredentialsOutage(error) && !(wereFound && isTransient(error))) throw error;
        const pause = pauses.next();
        if (pause.done) throw wereFound ? new RenewalError(messageOf(error)) : error;
        await clock.sleep(pause.value);
      }
    }
  }
  return () => pending ??= fetch().finally(() => pending = undefined);
}
