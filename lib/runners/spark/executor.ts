/** The program that Spark starts on an executor, with a row of JSON on each line of its input. */
import process from "node:process";
import { text } from "node:stream/consumers";
import { SparkifyError } from "../../base/errors.ts";
import { openStore } from "../../storage/location.ts";
import { openSpool } from "../../storage/spool.ts";
import { attemptPack } from "./attempt.ts";
import { SAYS } from "./runtime.ts";
import type { ScriptTicket, Step } from "./script_output.ts";
import { fromLiteral, type Row } from "./statements.ts";
import { accessBy, type Ticket } from "./ticket.ts";

async function handle(row: Row): Promise<void> {
  using spool = openSpool();
  const ticket = fromLiteral<Ticket>(row.ticket);
  const s3 = accessBy(ticket, row, spool);
  const lake = await openStore(ticket.lake, { ...s3, anonymous: false });
  const [step, began] = Deno.args;
  if (step === "work") return await attemptPack(lake, s3, String(row.item));
  const { steer } = await import("./steer.ts");
  const turn = { step: step as Step, began, cores: Number(row.item) };
  for (const line of await steer(lake, s3, ticket as ScriptTicket, turn)) console.log("%s", line);
}

// An executor that dies takes none of its processes with it.
const executor = Deno.ppid;
setInterval(() => Deno.ppid !== executor && Deno.exit(1), 250);

try {
  for (const line of (await text(process.stdin)).split("\n")) {
    if (line) await handle(JSON.parse(line));
  }
  Deno.exit(0);
} catch (error) {
  if (!(error instanceof SparkifyError)) throw error;
  console.error("%s", error.message.replace(/^/gm, SAYS));
  Deno.exit(1);
}
