/**
 * Starts a module in another thread, and connects the two threads with a message port.
 *
 * The thread is a Node worker, because Deno's web `Worker` has no `unref`, and would keep the
 * process alive. Messages go through a web `MessageChannel` rather than the worker's own port,
 * which in Deno 2.9 takes over 30 times as long to pass a megabyte of bytes.
 */
import { type Transferable, Worker, workerData } from "node:worker_threads";

export interface Thread {
  /** The other end is the thread's `portToParent()`. Messages wait there until it has loaded. */
  port: MessagePort;
  /** Resolves with the reason if the thread cannot load, throws, or ends. It never rejects. */
  ended: Promise<Error>;
  /** Lets the process exit while the thread is still running. */
  unref(): void;
  terminate(): void;
}

export function startThread(module: URL): Thread {
  const { port1, port2 } = new MessageChannel();
  const worker = new Worker(module, {
    workerData: { port: port2 },
    transferList: [port2 as unknown as Transferable],
  });
  return {
    port: port1,
    ended: new Promise((resolve) => {
      worker.on("error", resolve);
      worker.on("exit", (code) => resolve(new Error(`The thread exited with code ${code}.`)));
    }),
    unref: () => worker.unref(),
    terminate() {
      port1.close();
      worker.terminate();
    },
  };
}

/** In a thread that `startThread` started, returns the port to the thread that started it. */
export function portToParent(): MessagePort {
  return workerData.port;
}
