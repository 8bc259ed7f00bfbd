import { deepStrictEqual, equal, rejects } from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { writeFiles } from "../testing/fixtures.ts";
import { startThread } from "./thread.ts";

function moduleOf(code) {
  const imports = `import { serve, startThread } from "${import.meta.resolve("./thread.ts")}";`;
  return pathToFileURL(join(writeFiles({ "main.js": `${imports}\n${code}` }), "main.js"));
}

const threadOf = (code) => startThread(moduleOf(code));

Deno.test("a thread answers calls made before it has loaded, and after it has been idle", async () => {
  const thread = threadOf("serve({ echo: (value) => value });");
  const { echo } = thread.connect();
  deepStrictEqual(await echo(new Uint8Array([1, 2])), new Uint8Array([1, 2]));
  await sleep(300);
  deepStrictEqual(await echo("later"), "later");
  thread.terminate();
});

Deno.test("a thread can call back", async () => {
  const thread = threadOf("const parent = serve({ next: async () => await parent.last() + 1 });");
  equal(await thread.connect({ last: () => 1 }).next(), 2);
  thread.terminate();
});

Deno.test("whatever a function throws rejects its call, and the thread goes on", async () => {
  const thread = threadOf(`serve({
    withCause() { throw new Error("broken", { cause: () => {} }); },
    withNothing() { throw undefined; },
  });`);
  const { withCause, withNothing } = thread.connect();
  await rejects(withCause(), { message: "broken", stack: /main\.js:3/ });
  await rejects(withNothing(), { message: "undefined" });
  thread.terminate();
});

Deno.test("a thread that throws rejects the calls under way and later ones, and says why", async () => {
  const thread = threadOf('throw new Error("broken");');
  const { anything } = thread.connect();
  await Promise.all([rejects(anything(), /broken/), rejects(anything(), /broken/)]);
  await rejects(anything(), /broken/);
  thread.terminate();
});

Deno.test("ending a thread rejects the calls under way", async () => {
  const thread = threadOf("serve({ hang: () => new Promise(() => {}) });");
  const call = thread.connect().hang();
  thread.terminate(new Error("enough"));
  await rejects(call, /enough/);
});

Deno.test("a process waits for each call, but not for an idle thread", async () => {
  const slow = moduleOf("serve({ echo: (n) => new Promise((done) => setTimeout(done, 200, n)) });");
  const main = moduleOf(`const { echo } = startThread(new URL("${slow}")).connect();
    console.log(await echo("a"), await echo("b"));`);
  const { stdout, code } = await new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", `--config=${join(import.meta.dirname, "../../deno.json")}`, main.href],
    signal: AbortSignal.timeout(30_000),
  }).output();
  deepStrictEqual([new TextDecoder().decode(stdout), code], ["a b\n", 0]);
});
