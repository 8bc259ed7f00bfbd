/** Templates in the kernel's memory, as a tree in which those that start alike share steps. */
import type { Kernel } from "../kernel/kernel.ts";
import * as layout from "../kernel/memory_map.ts";
import type { Shape, Step, Template } from "./template.ts";

/** The rest of the room is for the template that goes past this. */
const MOST_BYTES = 1 << 20;
const MOST_BRANCHES = 48;

export class TemplateTree {
  readonly shapes: Shape[] = [];
  /** Whether it has grown too large or too bushy to be quick. */
  overgrown = false;
  #free = layout.TEMPLATES;

  constructor(private readonly kernel: Kernel) {}

  newRoot(): number {
    return this.#put([0, 0, 0, 0, 0]);
  }

  /** Says whether anything of it was new. */
  add(root: number, { steps, shape }: Template): boolean {
    if (this.overgrown) return false;
    const { words } = this.kernel;
    const before = this.#free;
    let at = root;
    for (const step of steps) {
      at = this.#after(at, step);
      const detail = at + layout.STEP_DETAIL >> 2;
      if (step.hole === layout.END) words[detail] ||= this.#putShape(shape);
      for (const item of step.items ?? []) this.add(words[detail] ||= this.newRoot(), item);
    }
    return this.#free > before;
  }

  #put(fields: number[], literal?: Uint8Array): number {
    const at = this.#free;
    this.kernel.words.set(fields, at >> 2);
    if (literal) this.kernel.bytes.set(literal, at + 4 * fields.length);
    this.#free += 4 * fields.length + ((literal?.length ?? 0) + 3 & ~3);
    if (this.#free > layout.TEMPLATES + MOST_BYTES) this.overgrown = true;
    return at;
  }

  #putShape(shape: Shape): number {
    const { role, sure, lines, holes, shut } = shape;
    const number = this.shapes.push(shape) - 1;
    return this.#put([number, role, Number(sure), lines, shut.length, ...holes, ...shut]);
  }

  /** Finds or makes a step. Longer literals come first, as a shorter one may be their start. */
  #after(parent: number, { literal, hole }: Step): number {
    const { words, bytes } = this.kernel;
    let link = parent + layout.STEP_NEXT >> 2;
    for (let step, n = 0; (step = words[link]); link = step + layout.STEP_INSTEAD >> 2) {
      const length = words[step + layout.STEP_LENGTH >> 2];
      if (length < literal.length) break;
      const from = step + layout.STEP_LITERAL;
      const alike = length === literal.length && words[step + layout.STEP_HOLE >> 2] === hole;
      if (alike && literal.every((byte, n) => byte === bytes[from + n])) return step;
      if (++n > MOST_BRANCHES) this.overgrown = true;
    }
    return words[link] = this.#put([literal.length, hole, 0, words[link], 0], literal);
  }
}
