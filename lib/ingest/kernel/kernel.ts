/**
 * The fast decoder's inner loops run as WebAssembly, which reads 16 bytes at a time and has none of
 * JavaScript's checks on each. `deno task kernel` compiles the AssemblyScript (`.as`) files here
 * into `compiled.json`. An import of a `.wasm` file would give one instance, and each reader needs
 * its own.
 */
import { Buffer } from "node:buffer";
import built from "./compiled.json" with { type: "json" };
import { MEMORY_BYTES } from "./memory_map.ts";

interface Exports {
  configure(columns: number, wanted: number): void;
  run(
    at: number,
    limit: number,
    root: number,
    most: number,
    inArray: boolean,
    familiar: boolean,
  ): number;
  textColumn(field: number, fields: number, rows: number): number;
  doubleColumn(field: number, fields: number, rows: number): number;
  wholeColumn(
    field: number,
    fields: number,
    rows: number,
    width: number,
    least: number,
    limit: number,
  ): number;
  clearTokens(): void;
  tokensAreFull(): boolean;
}

export interface Kernel extends Disposable {
  readonly calls: Exports;
  /** Two views of its memory. */
  readonly bytes: Buffer;
  readonly words: Int32Array;
}

/** The last one that was given back, as a new one would cost its page faults again. */
let idle: Kernel | undefined;
let compiled: WebAssembly.Module | undefined;

function newKernel(): Kernel {
  compiled ??= new WebAssembly.Module(Buffer.from(built.wasm, "base64"));
  const pages = MEMORY_BYTES >> 16;
  const memory = new WebAssembly.Memory({ initial: pages, maximum: pages });
  const { exports } = new WebAssembly.Instance(compiled, { env: { memory } });
  const kernel: Kernel = {
    calls: exports as unknown as Exports,
    bytes: Buffer.from(memory.buffer),
    words: new Int32Array(memory.buffer),
    [Symbol.dispose]: () => void (idle = kernel),
  };
  return kernel;
}

/** A kernel that nothing else uses until it is disposed of. */
export function takeKernel(): Kernel {
  const kernel = idle ?? newKernel();
  idle = undefined;
  kernel.calls.clearTokens();
  return kernel;
}
