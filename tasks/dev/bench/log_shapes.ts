/** Logs of shapes that `generate` does not write. */
import { Buffer } from "node:buffer";
import type { Track } from "../../../lib/commands/generate/catalog.ts";
import type { Recipe } from "../../../lib/commands/generate/generate.ts";
import { randomInt, seeded } from "../../../lib/commands/generate/random.ts";
import {
  DAY,
  eventsPerDay,
  makeDay,
  makeListeners,
} from "../../../lib/commands/generate/sessions.ts";
import type { Store } from "../../../lib/support/storage/store.ts";

/** Writes all days as one log, like the export of a person's listening. */
export function writeOneLog(store: Store, recipe: Recipe, tracks: Track[]): Promise<void> {
  const { seed, events, days, users } = recipe;
  const start = Date.parse(recipe.start);
  const listeners = makeListeners(seed, users, start);
  const lines = eventsPerDay(events, start, days).flatMap((count, n) =>
    makeDay({ seed, midnight: start + n * DAY, part: 0, count }, listeners, tracks)
  );
  return store.put("log_data/events.json", Buffer.from(lines.join("")));
}

/**
 * Writes a log for each day, in which another random quarter of the users plays. So each day has
 * that many last plays to merge. The days have the same events otherwise, as they are quick to copy.
 */
export async function writeCrowdedDays(
  store: Store,
  recipe: Recipe,
  tracks: Track[],
): Promise<void> {
  const { seed, events, days, users } = recipe;
  const start = Date.parse(recipe.start);
  const count = Math.ceil(events / days);
  const listeners = makeListeners(seed, Math.min(users, 10_000), start);
  let plays = 0;
  const template = makeDay({ seed, midnight: start, part: 0, count }, listeners, tracks).map(
    (line) => {
      const { ts, userId: _, ...rest } = JSON.parse(line);
      if (rest.song) plays++;
      return { ts, rest: JSON.stringify(rest).slice(0, -1), turn: plays % Math.ceil(users / 4) };
    },
  );
  const random = seeded(seed, 2);
  const ids = Array.from({ length: users }, (_, n) => n + 1);
  for (let day = 0; day < days; day++) {
    for (let n = 0; n < users / 4; n++) {
      const other = n + randomInt(random, users - n);
      [ids[n], ids[other]] = [ids[other], ids[n]];
    }
    const lines = template.slice(0, Math.max(0, events - day * count)).map(({ ts, rest, turn }) =>
      `${rest},"ts":${ts + day * DAY},"userId":"${ids[turn]}"}\n`
    );
    if (lines.length) await store.put(`log_data/${day}.json`, Buffer.from(lines.join("")));
  }
}
