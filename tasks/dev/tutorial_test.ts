// Follows docs/tutorial.md as a reader would. Each `sh` block must succeed, and must print the
// `text` block that follows it, or nothing if there is none.
import { equal, ok } from "node:assert/strict";
import { join } from "node:path";
import { bash } from "../../lib/testing/checkout.ts";
import { ROOT, tempFolder } from "../../lib/testing/fixtures.ts";
import "../../lib/testing/services.ts";

/** The folder in which the page's reader works. */
const PAGE_FOLDER = "/home/ada/tutorial";

const withoutTimings = (output) =>
  output.replace(/^(Reading|Building|Publishing) \d.*\n/gm, "")
    .replace(/\b(\d+\.\d|\d+ min \d+) s\b/g, "TIME");

Deno.test("the tutorial's commands print what it shows", async () => {
  const page = Deno.readTextFileSync(join(ROOT, "docs/tutorial.md"));
  const [[, install], ...steps] = page.matchAll(
    /^```sh\n([^]*?)^```\n(?:\n```text\n([^]*?)^```$)?/gm,
  );
  ok(steps.length > 5);
  equal(steps.filter(([, , shown]) => shown).length, page.match(/^```text$/gm).length);

  const [DENO_INSTALL_ROOT, folder] = [tempFolder(), Deno.realPathSync(tempFolder())];
  await bash(install, ROOT, { DENO_INSTALL_ROOT });
  // The task that runs the tests has set INIT_CWD, which relative paths would follow.
  const shell = 'unset INIT_CWD; PATH="$DENO_INSTALL_ROOT/bin:$PATH"; exec 2>&1\n';
  for (const [, commands, shown = ""] of steps) {
    const printed = await bash(shell + commands, folder, { DENO_INSTALL_ROOT });
    equal(withoutTimings(printed).replaceAll(folder, PAGE_FOLDER), withoutTimings(shown));
  }
});
