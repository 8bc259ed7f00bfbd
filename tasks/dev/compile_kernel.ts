/**
 * The `deno task kernel` command, which compiles the fast decoder's AssemblyScript to WebAssembly.
 * The result is committed, so run it only after changing that source.
 */
import asc from "assemblyscript/asc";
import { join } from "node:path";
import { MEMORY_BYTES } from "../../lib/ingest/kernel/memory_map.ts";
import { unlessAbsent } from "../../lib/support/missing_files.ts";

const FOLDER = join(import.meta.dirname!, "../../lib/ingest/kernel");
const OPTIONS = "match.ts --outFile kernel.wasm -O3 --enable simd --runtime stub --use abort= " +
  `--memoryBase 16 --importMemory --noExportMemory --initialMemory ${MEMORY_BYTES >> 16}`;

/** Returns the WebAssembly as Base64. */
export async function compileKernel(): Promise<string> {
  const read = (name: string): string | undefined =>
    unlessAbsent(() => Deno.readTextFileSync(join(FOLDER, name)));
  let binary: Uint8Array | undefined;
  const { error, stderr } = await asc.main(OPTIONS.split(" "), {
    // The compiler asks for `.ts` files, which Deno would take for TypeScript.
    readFile: (name) => read(name.replace(/\.ts$/, ".as")) ?? read(name) ?? null,
    writeFile: (_, contents) => void (binary = contents as Uint8Array),
  });
  if (error) throw new Error(stderr.toString() || error.message);
  return binary!.toBase64();
}

if (import.meta.main) {
  const json = JSON.stringify({ wasm: await compileKernel() }, null, 2);
  Deno.writeTextFileSync(join(FOLDER, "compiled.json"), `${json}\n`);
}
