/**
 * Loads the kernel: the fast decoder's inner loops, which run as WebAssembly. That reads 16 bytes
 * at a time, and has none of JavaScript's checks on each byte.
 *
 * `deno task kernel` compiles the AssemblyScript (`.as`) files here into `compiled.json`. A `.wasm`
 * file is not imported, because an import yields one instance, and each decoder needs its own.
 */
import { Buffer } from "node:buffer";
import built from "./compiled.json" with { type: "json" };
import { MEMORY_BYTES } from "./memory_map.ts";

/** The kernel's functions. They are documented in `match.as`, `columns.as` and `tokens.as`. */
interface Exports {
  configure(columns: number, wanted: number, pageColumn: number): void;
  run(
    at: number,
    limit: number,
    root: number,
    maxValues: number,
    inArray: boolean,
    sawRecord: boolean,
  ): number;
  textColumn(field: number, fields: number, rows: number): number;
  doubleColumn(field: number, fields: number, rows: number): number;
  integerColumn(
    field: number,
    fields: number,
    rows: number,
    width: number,
    min: number,
    limit: number,
  ): number;
  clearTokens(): void;
  tokensAreFull(): boolean;
}

export interface Kernel extends Disposable {
  readonly calls: Exports;
  /** `bytes` and `words` are two views of its memory. */
  readonly bytes: Buffer;
  readonly words: Int32Array;
}

/** The kernel that was disposed of last. It is reused, since new memory costs page faults. */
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

/** Returns a kernel that nothing else uses until it is disposed of. */
export function takeKernel(): Kernel {
  const kernel = idle ?? newKernel();
  idle = undefined;
  kernel.calls.clearTokens();
  return kernel;
}
