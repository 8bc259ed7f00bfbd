/** A clock for waits that last minutes. Tests let it run faster than real time. */
import { setTimeout } from "node:timers/promises";

export interface Clock {
  /** Milliseconds since some fixed moment. */
  now(): number;
  /** Ends early, with no error, if the signal aborts. */
  sleep(ms: number, signal?: AbortSignal): Promise<void>;
}

export function clockAt(rate = 1): Clock {
  return {
    now: () => performance.now() * rate,
    sleep: (ms, signal) => setTimeout(ms / rate, undefined, { signal }).catch(() => {}),
  };
}
