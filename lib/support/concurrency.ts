/** Helpers that run asynchronous work side by side, and keep the event loop responsive. */
import { setImmediate } from "node:timers/promises";

let lastYield = 0;

/**
 * Lets the event loop handle signals, timers and finished Polars queries, at most once in 4 ms.
 * Disk I/O is synchronous for speed, so a loop of awaits alone would never reach the event loop.
 */
export async function yieldToEventLoop(signal?: AbortSignal): Promise<void> {
  if (performance.now() - lastYield > 4) {
    await setImmediate();
    lastYield = performance.now();
  }
  signal?.throwIfAborted();
}

/** Like `Promise.all`, but nothing is still running when it throws. */
export async function settleAll<T extends readonly unknown[] | []>(
  work: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  const all = Promise.all(work);
  await Promise.allSettled([all, ...work]);
  return all;
}

/** Maps with at most `limit` calls under way. The first failure stops new calls from starting. */
export async function mapConcurrent<T, R>(
  items: readonly T[],
  limit: number,
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = new Array(items.length);
  let next = 0;
  const worker = async (): Promise<void> => {
    while (next < items.length) {
      const index = next++;
      try {
        results[index] = await work(items[index]);
      } catch (error) {
        next = items.length;
        throw error;
      }
      await yieldToEventLoop();
    }
  };
  await settleAll(Array.from({ length: Math.min(limit, items.length) }, worker));
  return results;
}
