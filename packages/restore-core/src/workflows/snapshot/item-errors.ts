import type { SnapshotErrorCode } from "../../ports/snapshot/errors.js";
import { SnapshotError } from "../../ports/snapshot/errors.js";
import { listed, quoted } from "../../shared/text.js";

/** Gathers what is wrong with single items, so that one error can name them all. */
export class ItemErrors {
  readonly #lines: string[] = [];

  add(name: string, problem: string): void {
    this.#lines.push(`${quoted(name)}: ${problem}`);
  }

  get count(): number {
    return this.#lines.length;
  }

  describe(summary: string): string {
    return `${summary}:${listed(this.#lines.sort())}`;
  }

  /** Throws if there are any. */
  throwIfAny(code: SnapshotErrorCode, summary: string): void {
    if (this.count > 0) throw new SnapshotError(code, this.describe(summary));
  }
}
