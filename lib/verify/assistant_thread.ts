/** The program of the second thread. See assistant.ts. */
import { diskStore } from "../storage/disk.ts";
import { Days } from "./days.ts";
import { type Checked, Inspection } from "./inspection.ts";
import { KeySet } from "./key_set.ts";
import type { Values } from "./pages.ts";
import { checkedTables } from "./table_check.ts";

export interface Assignment {
  lake: string;
  manifest: Checked;
  recent: boolean;
}

/** A day that is sound, if the whole tables have what it refers to. */
export interface SoundDay {
  day: string;
  /** By whole table, the values that no day before has named. */
  refersTo: Record<string, Int32Array>;
}

/** Stands in for a whole table's keys, and notes what it is asked for. */
class Asked extends KeySet {
  override has(values: Values, n: number): boolean {
    this.addUnordered(values, n);
    return true;
  }
}

const port = globalThis as unknown as {
  onmessage(event: MessageEvent<Assignment>): void;
  postMessage(said: SoundDay | null): void;
};

port.onmessage = async ({ data: { lake, manifest, recent } }) => {
  const [store, tables] = [diskStore(lake), checkedTables(manifest.options)];
  const inspection = new Inspection(store, manifest, new Map(), recent);
  const keys = new Map<string, KeySet>();
  for (const { name, from } of Object.values(tables)) {
    if (from !== "plays") keys.set(name, new Asked());
    else for (const entry of await store.list(name)) inspection.present.set(entry.key, entry);
  }
  const days = new Days(inspection, tables, { keys, sought: new Map() });
  for (const day of days.all().reverse()) {
    await days.check([day]);
    if (inspection.faults.length) break;
    const refersTo = Object.fromEntries([...keys].map(([name, asked]) => [name, asked.takeNew()]));
    port.postMessage({ day, refersTo });
  }
  port.postMessage(null);
};
