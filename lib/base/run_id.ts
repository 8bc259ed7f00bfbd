/** Matches a run's id. Ids sort by the time at which the run began. */
export const RUN_ID = String.raw`\d{8}T\d{9}Z-[0-9a-f]{8}`;

export function newRunId(): string {
  return `${new Date().toISOString().replace(/[-:.]/g, "")}-${crypto.randomUUID().slice(0, 8)}`;
}
