/** The `users` dimension: each user who has a play, with the values of their last play. */
import type { LazyFrame } from "../support/columns/polars.ts";
import { lastPlays } from "./plays.ts";
import { declareColumns, type Table } from "./schema.ts";

const { columns, descriptions } = declareColumns({
  user_id: ["string", "The id of the user, as text."],
  first_name: ["string", "The first name in the last play of the user."],
  last_name: ["string", "The last name in the last play of the user."],
  gender: ["string", "The gender in the last play of the user, as it was logged."],
  level: ["string", "The subscription level in the last play of the user, such as free or paid."],
});

export function usersTable(): Table<"users"> {
  return {
    name: "users",
    grain: "user with a play",
    columns,
    descriptions,
    key: "user_id",
    references: [],
    partitionBy: [],
    from: "last plays",
    transform: users,
  };
}

/** Keeps each user's last play. Plays without a user are dropped. */
export function lastPlayOfEachUser(plays: LazyFrame): LazyFrame {
  return lastPlays(plays, "user_id");
}

/** The `users` table: one row per `user_id`, as of that user's last play. */
export function users(plays: LazyFrame): LazyFrame {
  const latest = lastPlayOfEachUser(plays);
  return latest.select(...Object.keys(columns)).sort("user_id");
}
