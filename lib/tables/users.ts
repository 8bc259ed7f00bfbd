import type { Frame } from "./expressions.ts";
import { columnsOf, USERS } from "./schema.ts";

/** Each user's last play. Ids follow the play key's order, so that is the one with the largest. */
export function lastPlays(plays: Frame): Frame {
  return plays.select(...columnsOf(USERS), "songplay_id").dropNulls("user_id")
    .sort("songplay_id").unique({ subset: ["user_id"], keep: "last" });
}

/** The `users` table: one row per `user_id`, as of that user's last play. */
export function users(plays: Frame): Frame {
  return lastPlays(plays).select(...columnsOf(USERS)).sort("user_id");
}
