/** Loads a table format's code, which only the lakes that use the format pay for. */
import type { FormatName, TableFormat } from "./table_format.ts";

const FORMATS: Record<FormatName, () => Promise<TableFormat>> = {
  delta: async () => (await import("../delta/delta_format.ts")).deltaFormat,
};

export function loadFormat(name: FormatName): Promise<TableFormat> {
  return FORMATS[name]();
}
