import type { LazyFrame } from "../columns/polars.ts";
import { lastPlays } from "./plays.ts";
import type { Table } from "./schema.ts";

const COLUMNS: Table["columns"] = {
  user_id: "string",
  first_name: "string",
  last_name: "string",
  gender: "string",
  level: "string",
};

export function usersTable(): Table<"users"> {
  return {
    name: "users",
    grain: "user with a play",
    columns: COLUMNS,
    key: "user_id",
    references: [],
    partitionBy: [],
    from: "last plays",
    transform: users,
  };
}

/** The `users` table: one row per `user_id`, as of that user's last play. */
export function users(plays: LazyFrame): LazyFrame {
  return lastPlays(plays, "user_id").select(...Object.keys(COLUMNS)).sort("user_id");
}
