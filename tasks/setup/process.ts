/** Helpers that run other programs and wait for servers, for tests and development commands. */
import { SparkifyError } from "../../lib/support/errors.ts";

/** Runs a program to its end and returns what it printed. A failure throws, with its output. */
export async function capture(
  program: string,
  args: string[],
  options: Deno.CommandOptions = {},
): Promise<string> {
  const done = await new Deno.Command(program, { args, stdin: "null", ...options }).output();
  const [out, err] = [done.stdout, done.stderr].map((bytes) => new TextDecoder().decode(bytes));
  if (done.success) return out;
  throw new SparkifyError(`${program} ${args.join(" ")} failed:\n${(out + err).slice(-6000)}`);
}

/** Ports on loopback that are free now. */
export function freePorts(count: number): number[] {
  const listeners = Array.from(
    { length: count },
    () => Deno.listen({ hostname: "127.0.0.1", port: 0 }),
  );
  const ports = listeners.map((listener) => listener.addr.port);
  for (const listener of listeners) listener.close();
  return ports;
}

/** Polls `ready` until it returns a truthy value without throwing, for up to two minutes. */
export async function waitFor(
  what: string,
  ready: () => Promise<unknown> | unknown,
): Promise<void> {
  for (const deadline = Date.now() + 120_000; Date.now() < deadline;) {
    if (await Promise.try(ready).catch(() => false)) return;
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  throw new SparkifyError(`Gave up waiting for ${what}.`);
}
