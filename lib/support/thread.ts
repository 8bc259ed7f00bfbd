/**
 * Starts a module in another thread, and lets each of the two threads call the other's functions,
 * with birpc. Arguments and results are copied. Of an error, the message and the stack arrive.
 *
 * The thread is a Node worker, because Deno's web `Worker` has no `unref`, and would keep the
 * process alive. Messages go through a `MessageChannel` and its `onmessage`. In Deno 2.9, both the
 * worker's own port and Node's `on("message")` take over 30 times as long to pass a megabyte.
 */
import { MessageChannel, type MessagePort, Worker, workerData } from "node:worker_threads";
import { type BirpcOptions, type BirpcReturn, createBirpc } from "birpc";

/** A thread keeps the process alive only while a call into it is under way. */
export interface Thread {
  /**
   * Returns the functions that the thread has given to `serve`, and offers it `callbacks`. Calls
   * wait until it has loaded. If it cannot load, throws or ends, they are rejected with the reason.
   */
  connect<Functions extends object>(callbacks?: object): BirpcReturn<Functions, object>;
  /** Ends the thread, and rejects the calls under way with `reason`. */
  terminate(reason?: Error): void;
}

/** Anything can be thrown, but not everything can be copied to another thread. */
function throwCopy(thrown?: Partial<Error>): never {
  throw Object.assign(new Error(String(thrown?.message ?? thrown)), { stack: thrown?.stack });
}

function channelOver<Remote extends object>(port: MessagePort): BirpcOptions<Remote, object> {
  return {
    post: (message) => port.postMessage(message),
    on(listener) {
      port.onmessage = ({ data }) => listener(data);
    },
    resolver: (_, called) => (...args) => Promise.try(called, ...args).catch(throwCopy),
    timeout: -1, // A call may take any time.
  };
}

export function startThread(module: URL): Thread {
  const { port1, port2 } = new MessageChannel();
  const worker = new Worker(module, { workerData: { port: port2 }, transferList: [port2] });
  const ended = new AbortController();
  worker.on("error", (error) => ended.abort(error));
  worker.on("exit", (code) => ended.abort(new Error(`The thread exited with code ${code}.`)));
  worker.unref();
  let callsUnderWay = 0;

  async function makeCall(send: () => Promise<unknown>): Promise<void> {
    ended.signal.throwIfAborted();
    if (callsUnderWay++ === 0) worker.ref();
    try {
      await send();
    } finally {
      if (--callsUnderWay === 0) worker.unref();
    }
  }

  return {
    connect<Functions extends object>(callbacks = {}): BirpcReturn<Functions, object> {
      const functions = createBirpc<Functions, object>(callbacks, {
        ...channelOver<Functions>(port1),
        onRequest: (_, send) => makeCall(send),
      });
      port1.unref();
      ended.signal.onabort = () =>
        functions.$rejectPendingCalls(({ reject }) => reject(ended.signal.reason));
      return functions;
    },
    terminate(reason) {
      ended.abort(reason);
      port1.close();
      worker.terminate();
    },
  };
}

/** In a thread that `startThread` started, offers `functions`, and returns the other's callbacks. */
export function serve<Callbacks extends object>(functions: object): BirpcReturn<Callbacks, object> {
  return createBirpc(functions, channelOver<Callbacks>(workerData.port));
}
