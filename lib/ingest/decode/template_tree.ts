/**
 * Writes templates into the kernel's memory as a prefix tree, in which templates that start alike
 * share their first steps. So the kernel matches a value against all of them in one pass. Steps and
 * roots are known by their addresses, and `memory_map.ts` has their layout.
 */
import type { Kernel } from "../kernel/kernel.ts";
import * as layout from "../kernel/memory_map.ts";
import type { DecodePlan, Step, Template } from "./template.ts";

/**
 * The size at which the tree is full. Its region is larger, to fit the template that exceeds it.
 */
const MAX_BYTES = 1 << 20;
const MAX_BRANCHES = 48;

export class TemplateTree {
  readonly plans: DecodePlan[] = [];
  /** Whether the tree has too many bytes or branches to be fast, and should be replaced. */
  isFull = false;
  #free = layout.TEMPLATES;

  constructor(private readonly kernel: Kernel) {}

  newRoot(): number {
    return this.#write([0, 0, 0, 0, 0]);
  }

  /** Adds a template under a root. Returns whether any part of it was new. */
  add(root: number, { steps, plan }: Template): boolean {
    if (this.isFull) return false;
    const { words } = this.kernel;
    const before = this.#free;
    let at = root;
    for (const step of steps) {
      at = this.#findOrAddStep(at, step);
      const detail = at + layout.STEP_DETAIL >> 2;
      if (step.slot === layout.END) words[detail] ||= this.#writePlan(plan, steps.length);
      for (const item of step.items ?? []) this.add(words[detail] ||= this.newRoot(), item);
    }
    return this.#free > before;
  }

  #write(fields: number[], literal?: Uint8Array): number {
    const at = this.#free;
    this.kernel.words.set(fields, at >> 2);
    if (literal) this.kernel.bytes.set(literal, at + 4 * fields.length);
    this.#free += 4 * fields.length + ((literal?.length ?? 0) + 3 & ~3);
    if (this.#free > layout.TEMPLATES + MAX_BYTES) this.isFull = true;
    return at;
  }

  #writePlan(plan: DecodePlan, stepCount: number): number {
    const { role, isCertain, lines, slots, leafSlots } = plan;
    const number = this.plans.push(plan) - 1;
    return this.#write([
      number,
      role,
      Number(isCertain),
      lines,
      leafSlots.length,
      stepCount,
      ...slots,
      ...leafSlots,
    ]);
  }

  /**
   * Returns the child step. Longer literals come first, since a shorter one may be their prefix.
   */
  #findOrAddStep(parent: number, { literal, slot }: Step): number {
    const { words, bytes } = this.kernel;
    let link = parent + layout.STEP_NEXT >> 2;
    for (let step, n = 0; (step = words[link]); link = step + layout.STEP_ALTERNATIVE >> 2) {
      const length = words[step + layout.STEP_LENGTH >> 2];
      if (length < literal.length) break;
      const from = step + layout.STEP_LITERAL;
      const alike = length === literal.length && words[step + layout.STEP_SLOT >> 2] === slot;
      if (alike && literal.every((byte, n) => byte === bytes[from + n])) return step;
      if (++n > MAX_BRANCHES) this.isFull = true;
    }
    return words[link] = this.#write([literal.length, slot, 0, words[link], 0], literal);
  }
}
