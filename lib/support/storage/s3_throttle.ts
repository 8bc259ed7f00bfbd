/**
 * Slows requests down while a store throttles them. S3 answers 503 for as long as it takes to scale
 * a prefix, which can be minutes, and a first build is just what makes it scale.
 *
 * As in TCP, each throttled round halves the number of requests under way, and each success lets a
 * little more through. A throttled request also pauses before it gives up its place, so the rate
 * falls even when only one is left.
 */
import { CONCURRENCY } from "./s3_transport.ts";

const MAX_LIMIT = 2 * CONCURRENCY;
const GROWTH_PER_SUCCESS = 0.25;
const MIN_PAUSE_MS = 100;
/** This leaves a lease of the default length time for several attempts at a renewal. */
const MAX_PAUSE_MS = 8000;

/** The permission to send one request. Disposing of it lets the next one go. */
export interface Permit extends Disposable {
  succeeded(): void;
  /** Returns how long to pause, and for how long the store has been throttling. `now` is in ms. */
  throttled(now: number): { pauseMs: number; sinceMs: number };
}

export class Throttle {
  #limit = MAX_LIMIT;
  #underWay = 0;
  #waiting: (() => void)[] = [];
  /** Counts the halvings. Requests that were sent before the last one say nothing about it. */
  #round = 0;
  /** When the first request since the last success was throttled. */
  #refusedSince?: number;
  /** When the limit last fell from its maximum. */
  #slowedSince = 0;

  /** Waits for a request's turn. */
  async permit(): Promise<Permit> {
    await new Promise<void>((resolve) => {
      this.#waiting.push(resolve);
      this.#admit();
    });
    const round = this.#round;
    return {
      succeeded: () => {
        this.#refusedSince = undefined;
        this.#limit = Math.min(MAX_LIMIT, this.#limit + GROWTH_PER_SUCCESS);
      },
      throttled: (now) => {
        if (this.#limit === MAX_LIMIT) this.#slowedSince = now;
        if (round === this.#round) {
          this.#round++;
          this.#limit = Math.max(1, Math.min(this.#limit, this.#underWay) / 2);
        }
        // Pausing for as long as the refusals have lasted doubles the pause each time.
        const refusedMs = now - (this.#refusedSince ??= now);
        const pauseMs = Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, refusedMs));
        return { pauseMs: pauseMs * (0.5 + Math.random()), sinceMs: now - this.#slowedSince };
      },
      [Symbol.dispose]: () => {
        this.#underWay--;
        this.#admit();
      },
    };
  }

  #admit(): void {
    while (this.#waiting.length && this.#underWay + 1 <= this.#limit) {
      this.#underWay++;
      this.#waiting.shift()!();
    }
  }
}
