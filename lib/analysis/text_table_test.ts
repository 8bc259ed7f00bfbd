import { equal, ok } from "node:assert/strict";
import { textTable } from "./text_table.ts";

const table = (columns, width) =>
  [...textTable(
    Object.entries(columns)
      .map(([name, values]) => ({ name, values, numeric: typeof values[0] === "number" })),
    width,
  )].join("");
const lines = (...texts) => `${texts.join("\n")}\n`;

const PLAYS = {
  id: ["SOBQVWX1200000005D", "SO2"],
  title: ["Rusty Canyon of the Orchard", "Jóga"],
  plays: [7, 12],
};

Deno.test("a table that fits, or has no width to fit, has a line for each row", () => {
  const expected = lines(
    "id                  title                        plays",
    "------------------  ---------------------------  -----",
    "SOBQVWX1200000005D  Rusty Canyon of the Orchard      7",
    "SO2                 Jóga                            12",
    "(2 rows)",
  );
  equal(table(PLAYS), expected);
  equal(table(PLAYS, 54), expected);
});

Deno.test("in a table that is a little too wide, text wraps, and ids and numbers stay whole", () => {
  equal(
    table(PLAYS, 42),
    lines(
      "id                  title            plays",
      "------------------  ---------------  -----",
      "SOBQVWX1200000005D  Rusty Canyon of      7",
      "                      the Orchard",
      "SO2                 Jóga                12",
      "(2 rows)",
    ),
  );
});

Deno.test("a table that is far too wide becomes a record for each row", () => {
  equal(
    table(PLAYS, 30),
    lines(
      "-- row 1 ---------------------",
      "id     SOBQVWX1200000005D",
      "title  Rusty Canyon of the",
      "         Orchard",
      "plays  7",
      "-- row 2 ---------------------",
      "id     SO2",
      "title  Jóga",
      "plays  12",
      "(2 rows)",
    ),
  );
});

Deno.test("a wide result with no rows still names its columns", () => {
  equal(
    table({ songplay_id: [], start_time: [], user_id: [] }, 24),
    lines("songplay_id, start_time,", "  user_id", "(0 rows)"),
  );
});

Deno.test("at any width, every line fits and no character is lost", () => {
  const columns = {
    ["N".repeat(50)]: ["x".repeat(99)],
    b: ["東京".repeat(30)],
    c: ["y, ".repeat(40)],
  };
  for (let width = 20; width < 400; width++) {
    const text = table(columns, width);
    for (const line of text.split("\n")) ok(line.replace(/[東京]/g, "..").length <= width, line);
    equal(["N", "x", "東", "y"].map((char) => text.split(char).length - 1).join(), "50,99,30,40");
  }
});
