/** Makes and recognizes the id of a run, such as `20270301T031700412Z-5e1c09ab`. */

/** Matches a run's id. Ids sort by the time at which the run began. */
export const RUN_ID = String.raw`\d{8}T\d{9}Z-[0-9a-f]{8}`;

export function newRunId(): string {
  return `${new Date().toISOString().replace(/[-:.]/g, "")}-${crypto.randomUUID().slice(0, 8)}`;
}

/** The time at which a run began by its own clock, in milliseconds since 1970. */
export function startOfRun(id: string): number {
  return Date.parse(id.replace(/^(....)(..)(..)T(..)(..)(..)(...)Z.*/, "$1-$2-$3T$4:$5:$6.$7Z"));
}
