/** Adds the S3 requests that were counted in another thread or process to a run's own counts. */
import type { RequestCounts } from "../../support/storage/location.ts";

export function addRequests(total: RequestCounts, more: RequestCounts): void {
  for (const [kind, count] of Object.entries(more)) total[kind] = (total[kind] ?? 0) + count;
}
