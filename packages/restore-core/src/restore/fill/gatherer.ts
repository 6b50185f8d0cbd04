import { concat } from "../../support/bytes.js";

/** Joins small chunks into few, and passes large ones on as they are. */
export class Gatherer {
  readonly #targetBytes: number;
  #whole: Uint8Array[] = [];
  #small: Uint8Array[] = [];
  #bytes = 0;

  constructor(targetBytes: number) {
    this.#targetBytes = targetBytes;
  }

  get isFull(): boolean {
    return this.#bytes >= this.#targetBytes;
  }

  add(chunk: Uint8Array): void {
    this.#bytes += chunk.length;
    if (chunk.length < this.#targetBytes / 4) {
      this.#small.push(chunk);
    } else {
      this.#join();
      this.#whole.push(chunk);
    }
  }

  /** All that was added, in order. */
  take(): Uint8Array[] {
    this.#join();
    this.#bytes = 0;
    return this.#whole.splice(0);
  }

  #join(): void {
    if (this.#small.length > 0) this.#whole.push(concat(this.#small.splice(0)));
  }
}
