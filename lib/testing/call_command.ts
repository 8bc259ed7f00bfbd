/** Calls a command in the test's own process, which saves loading and warming up its code. */
import { Buffer } from "node:buffer";
import { mock } from "node:test";
import { format } from "node:util";
import { runCommand } from "../../tasks/cli/command.ts";

async function captured(name, args, { cwd, env }) {
  const { command } = await import(`../../tasks/${name}.ts`);
  const [out, err] = [[], []];
  const printTo = (chunks) => (...values) => chunks.push(Buffer.from(`${format(...values)}\n`));
  const mocks = [
    mock.method(console, "log", printTo(out)),
    mock.method(console, "error", printTo(err)),
    mock.method(console, "warn", printTo(err)),
    mock.method(Deno.stdout, "write", (bytes) => {
      out.push(Buffer.from(bytes));
      return Promise.resolve(bytes.length);
    }),
    mock.method(Deno.stdout, "isTerminal", () => false),
    mock.method(Deno.stderr, "isTerminal", () => false),
    // A command never removes its listeners, which would keep Ctrl-C from ending the tests.
    mock.method(Deno, "addSignalListener", () => {}),
  ];
  const testFolder = Deno.cwd();
  try {
    Deno.chdir(cwd);
    for (const [variable, value] of Object.entries(env)) Deno.env.set(variable, value);
    const code = await runCommand(`sparkify ${name}`, command, args);
    return { code, out: Buffer.concat(out).toString(), err: Buffer.concat(err).toString() };
  } finally {
    Deno.chdir(testFolder);
    for (const variable of Object.keys(env)) Deno.env.delete(variable);
    for (const one of mocks) one.mock.restore();
  }
}

let lastCall = Promise.resolve();

/** Returns the command's status and what it printed. Calls take turns, as they share a console. */
export function callCommand(name, args, options) {
  const call = lastCall.then(() => captured(name, args, options));
  lastCall = call.catch(() => {});
  return call;
}
