import { deepStrictEqual, match } from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { writeFiles } from "../testing/fixtures.ts";
import { startThread } from "./thread.ts";

function threadOf(code) {
  const source = `import { portToParent } from "${import.meta.resolve("./thread.ts")}";\n${code}`;
  return startThread(pathToFileURL(join(writeFiles({ "main.js": source }), "main.js")));
}

Deno.test("a thread answers messages sent before it has loaded, and after it has been idle", async () => {
  const thread = threadOf(
    "const port = portToParent(); port.onmessage = ({ data }) => port.postMessage(data);",
  );
  const echo = (message) =>
    Promise.race([
      thread.ended,
      new Promise((resolve) => {
        thread.port.onmessage = ({ data }) => resolve(data);
        thread.port.postMessage(message);
      }),
    ]);
  deepStrictEqual(await echo(new Uint8Array([1, 2])), new Uint8Array([1, 2]));
  await sleep(300);
  deepStrictEqual(await echo("later"), "later");
  thread.terminate();
});

Deno.test("a thread that throws reports why", async () => {
  const thread = threadOf('throw new Error("broken");');
  match((await thread.ended).message, /broken/);
  thread.terminate();
});
