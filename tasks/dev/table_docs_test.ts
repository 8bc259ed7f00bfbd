import { equal } from "node:assert/strict";
import { withGeneratedPart } from "./table_docs.ts";

Deno.test("docs/tables.md has the declared columns (if not, run `deno task docs`)", () => {
  const page = Deno.readTextFileSync(new URL("../../docs/tables.md", import.meta.url));
  equal(page, withGeneratedPart(page));
});
