/** Shows a command's progress and warnings on standard error. */
import { formatNumber } from "../../lib/support/text.ts";
import { warn } from "./command.ts";

export interface Step {
  step: string;
  done: number;
  total: number;
  unit: string;
}

export function duration(seconds: number): string {
  if (seconds < 60) return `${seconds.toFixed(1)} s`;
  return `${Math.floor(seconds / 60)} min ${Math.floor(seconds % 60)} s`;
}

export function progressLine({ step, done, total, unit }: Step, seconds: number): string {
  const scale = unit === "bytes" ? 1e6 : 1;
  const label = unit === "bytes" ? "MB" : unit;
  const amount = (value: number, places = scale > 1 ? 1 : 0): string =>
    formatNumber(Number((value / scale).toFixed(places)));
  const line = `${step[0].toUpperCase()}${step.slice(1)} ${amount(done)} of ${
    amount(total)
  } ${label}`;
  if (!done || seconds < 0.05) return line;
  const left = duration((total - done) * seconds / done);
  return `${line}, ${amount(done / seconds, 1)} ${label}/s, ${left} left`;
}

/** One line that redraws itself on a terminal. Elsewhere, a plain line every few seconds. */
export class ProgressDisplay {
  #terminal = Deno.stderr.isTerminal() && Deno.env.get("TERM") !== "dumb";
  #step = "";
  #stepBeganAt = 0;
  #shownAt = 0;
  #updatedAt = performance.now();

  update(step: Step): void {
    const now = performance.now();
    const isNewStep = step.step !== this.#step;
    if (isNewStep) {
      this.#step = step.step;
      this.#stepBeganAt = this.#updatedAt;
    }
    this.#updatedAt = now;
    if (!isNewStep && now - this.#shownAt < (this.#terminal ? 100 : 5000)) return;
    this.#shownAt = now;
    const line = progressLine(step, isNewStep ? 0 : (now - this.#stepBeganAt) / 1000);
    if (this.#terminal) this.#draw(line);
    else warn(line);
  }

  notice(message: string): void {
    this.#draw("");
    warn(`Warning: ${message}`);
  }

  #draw(line: string): void {
    if (this.#terminal) Deno.stderr.writeSync(new TextEncoder().encode(`\r\x1b[K${line}`));
  }

  [Symbol.dispose](): void {
    this.#draw("");
  }
}
