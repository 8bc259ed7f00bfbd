/** Reads the run reports of earlier formats as today's. */
import type { RunReport } from "../run_reports.ts";

/** What the reports of earlier formats lack. */
const LATER_FIELDS = {
  removed: 0,
  removedEvents: 0,
  erased: 0,
  vanished: [],
  badFiles: [],
  neverRead: [],
};

export function upgradedReport(report: RunReport): RunReport {
  return Object.assign({ command: "etl" }, "error" in report ? {} : LATER_FIELDS, report);
}
