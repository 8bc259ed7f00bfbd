/** The benchmark's inputs. Each is made once, and kept for later runs. */
import { join } from "node:path";
import { generate, type Recipe } from "../../lib/generate/generate.ts";
import { diskStore, unlessAbsent } from "../../lib/storage/disk.ts";
import { append } from "../../lib/storage/spool.ts";

export const STANDARD: Recipe = {
  seed: 1,
  events: 2_000_000,
  songs: 15_000,
  users: 10_000,
  days: 30,
  start: "2018-11-01",
};

async function made(folder: string, make: (partial: string) => Promise<void>): Promise<string> {
  if (unlessAbsent(() => Deno.statSync(folder))) return folder;
  console.error(`Making ${folder}`);
  const partial = `${folder}.partial`;
  unlessAbsent(() => Deno.removeSync(partial, { recursive: true }));
  await make(partial);
  Deno.renameSync(partial, folder);
  return folder;
}

export function workload(root: string, changes: Partial<Recipe> = {}): Promise<string> {
  const recipe = { ...STANDARD, ...changes };
  const name = `${recipe.events}-events-${recipe.days}-days-${recipe.songs}-songs`;
  return made(join(root, name), (folder) => generate(diskStore(folder), recipe));
}

/** The standard load with all its events in one file. */
export async function oneFile(root: string): Promise<string> {
  const standard = diskStore(await workload(root));
  return made(join(root, "one-file"), async (folder) => {
    const target = diskStore(folder);
    await target.put("log_data/events.json", new Uint8Array());
    for (const { key } of await standard.list("")) {
      const { bytes } = (await standard.load(key))!;
      if (key.startsWith("log_data")) append(target.locate("log_data/events.json"), bytes);
      else await target.put(key, bytes);
    }
  });
}
