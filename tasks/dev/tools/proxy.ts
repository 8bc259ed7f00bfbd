/** A loopback proxy that injects delays and faults into requests to the local S3 server. */
import { Agent, createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import type { AddressInfo, Server, Socket } from "node:net";

export type ProxyFault =
  | { delay: number }
  | { status: number; code?: string; body?: string; headers?: Record<string, string> }
  /** Closes the connection before the server has the request. */
  | "reset"
  /** Lets the server act, then closes the connection. */
  | "lose-reply"
  | "stall"
  | "cut-body";

export interface Proxy extends AsyncDisposable {
  endpoint: string;
}

export async function startProxy(
  target: string,
  choose: (request: IncomingMessage) => ProxyFault | undefined,
): Promise<Proxy> {
  const agent = new Agent({ keepAlive: true });
  function handle(from: IncomingMessage, to: ServerResponse): void {
    const fault = choose(from);
    if (fault === "reset") return void from.socket.destroy();
    if (fault === "stall") return void from.resume();
    const detail = typeof fault === "object" ? fault : undefined;
    if (detail && "status" in detail) {
      from.resume().on("end", () => {
        to.writeHead(detail.status, detail.headers).end(
          detail.body ?? `<Error><Code>${detail.code}</Code></Error>`,
        );
      });
      return;
    }
    const forward = (): void => {
      const onward = request(target, {
        path: from.url,
        method: from.method,
        headers: from.headers,
        agent,
      });
      onward.on("error", () => from.socket.destroy()).on("response", (reply) => {
        if (fault === "lose-reply") {
          return void reply.resume().on("end", () => from.socket.destroy());
        }
        to.writeHead(reply.statusCode!, reply.headers);
        if (fault !== "cut-body" || from.method !== "GET") return void reply.pipe(to);
        reply.once("data", (chunk: Uint8Array) => {
          to.write(chunk.subarray(0, chunk.length >> 1), () => from.socket.destroy());
        });
      });
      from.on("error", () => onward.destroy()).pipe(onward);
    };
    if (detail && "delay" in detail && detail.delay) setTimeout(forward, detail.delay);
    else forward();
  }
  const server = createServer(handle).on("close", () => agent.destroy());
  return await serve(server);
}

/** Has a server listen on a free port of loopback, until it is disposed of. */
export async function serve(server: Server): Promise<Proxy> {
  const sockets = new Set<Socket>();
  server.on(
    "connection",
    (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))),
  );
  await new Promise<void>((resolve) =>
    server.listen({ port: 0, host: "127.0.0.1", backlog: 1024 }, resolve)
  );
  return {
    endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async [Symbol.asyncDispose]() {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
