/** The `generate` command, which writes synthetic song and log data. */
import { generate, SAMPLE } from "../lib/commands/generate/generate.ts";
import { parseInstant } from "../lib/ingest/decode/timestamps.ts";
import { UsageError } from "../lib/support/errors.ts";
import { openStore } from "../lib/support/storage/location.ts";
import { count } from "../lib/support/text.ts";
import type { Command } from "./cli/command.ts";
import { S3_FLAGS } from "./cli/flags.ts";
import { ProgressDisplay } from "./cli/progress.ts";

export const command: Command = {
  summary: "Writes seeded song and log data of any size. With --all-pages alone, it is the sample.",
  flags: {
    output: { value: "LOCATION", help: "where song_data and log_data go (required)" },
    events: { value: "N", help: `events, before --all-pages adds more (default ${SAMPLE.events})` },
    songs: { value: "N", help: `song files (default ${SAMPLE.songs})` },
    users: { value: "N", help: "listeners (default: grows with the events a day)" },
    days: { value: "N", help: `days of logs (default ${SAMPLE.days})` },
    start: { value: "DAY", help: `the first day (default ${SAMPLE.start})` },
    seed: { value: "N", help: `the same seed gives the same data (default ${SAMPLE.seed})` },
    "all-pages": { help: "add thumbs, adverts, upgrades, downgrades, cancellations and errors" },
    ...S3_FLAGS,
  },
  examples: ["--output raw --all-pages", "--output big --events 2000000 --days 30 --songs 15000"],
  async run(args) {
    const output = args.location("output");
    if (!output) throw new UsageError("Say where the data goes, with --output.");
    const start = args.text("start") ?? SAMPLE.start;
    if (!/^\d{4}-\d\d-\d\d$/.test(start) || !parseInstant(start)) {
      throw new UsageError(`--start is a day from 2000 to 2099, like ${SAMPLE.start}.`);
    }
    const events = args.number("events") ?? SAMPLE.events;
    const songs = args.number("songs") ?? SAMPLE.songs;
    const days = args.number("days") ?? SAMPLE.days;
    const users = args.number("users") ?? Math.max(SAMPLE.users, Math.round(events / days / 7));
    const seed = args.number("seed", { min: 0 }) ?? SAMPLE.seed;
    let written: number;
    {
      using display = new ProgressDisplay();
      written = await generate(
        await openStore(output, args.noticingAccess()),
        { seed, events, songs, users, days, start, allPages: args.on("all-pages") },
        (done) => display.update({ step: "generating", done, total: days, unit: "days" }),
      );
    }
    console.log(`Wrote ${count(songs, "song")} and ${count(written, "event")} to %s`, output);
  },
};
