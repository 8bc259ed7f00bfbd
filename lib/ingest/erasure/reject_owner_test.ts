import { deepStrictEqual } from "node:assert/strict";
import { play } from "../../testing/fixtures.ts";
import { userIdsIn } from "./reject_owner.ts";

const text = JSON.stringify;
const CASES = [
  [text(play()), ["26"]],
  [text(play(), null, 2), ["26"]],
  [text(play()).slice(0, -2), ["26"]],
  [text({ log: text({ body: text(play()) }) }), ["26"]],
  [text(play()).replaceAll('"', "\\u0022"), ["26"]],
  ['{"USER_ID": 26.0, "x"', ["26"]],
  ['{"user id":{"$numberLong":"26"}}', ["26"]],
  ['{"userId":{"id":26}}', ["26"]],
  ["{'userId': '26', 'ts': None}", ["26"]],
  ['1,"{""userId"":""26""}"', ["26"]],
  ["12:00 ERROR user_id=26 failed", ["26"]],
  ['{"user":{"plan":{"id":"free"},"id":26}}', ["26"]],
  ['{"userId":"1"}{"userId":"007"}{"userId":"\\u00e9 x"}', ["1", "007", "é x"]],
  ['{"userId":"","sessionId":26}', []],
  ['{"userId":null,"superuserId":26,"userIdx":26}', []],
];

Deno.test("user ids are found in broken, wrapped and escaped text", () => {
  for (const [record, ids] of CASES) {
    deepStrictEqual(userIdsIn(record, []), ids, record);
  }
});

Deno.test("user ids are found under the mapped key", () => {
  const paths = ["who.account(no)"];
  for (
    const record of [{ who: { a: 1, "Account(no)": 26 } }, { "who.account(no)": "26" }, {
      who: text({ "account(no)": 26 }),
    }]
  ) {
    deepStrictEqual(userIdsIn(text(record).slice(0, -1), paths), ["26"]);
  }
  deepStrictEqual(userIdsIn('{"track":{"account(no)":26}}', paths), []);
});
