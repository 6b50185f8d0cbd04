import type { Algorithm, Digests } from "../hash/algorithms.js";
import { type Hasher, hashBytes } from "../hash/engine.js";
import type { Platform } from "../platform.js";
import { NO_BYTES } from "./bytes.js";

const AT_ONCE_BYTES = 1024 * 1024;

/** Hashes one file of known size. A small one that comes in one piece costs no hasher and no promise. */
export class Digester {
  readonly #platform: Platform;
  readonly #algorithms: readonly Algorithm[];
  readonly #size: number;
  #hasher: Hasher | undefined;
  #digests: Digests | undefined;

  constructor(platform: Platform, algorithms: readonly Algorithm[], size: number) {
    this.#platform = platform;
    this.#algorithms = algorithms;
    this.#size = size;
  }

  update(chunk: Uint8Array): void | Promise<void> {
    if (this.#hasher) return this.#hasher.update(chunk);
    if (this.#algorithms.length === 0) this.#digests = {};
    else if (chunk.length === this.#size && chunk.length <= AT_ONCE_BYTES) {
      this.#digests = this.#platform.hashAtOnce?.(this.#algorithms, chunk);
    }
    return this.#digests ? undefined : this.#start(chunk);
  }

  digest(): Digests | Promise<Digests> {
    return (
      this.#digests ??
      this.#hasher?.digest() ??
      hashBytes(this.#platform.hashEngine, this.#algorithms, NO_BYTES)
    );
  }

  discard(): void {
    this.#hasher?.discard();
  }

  async #start(chunk: Uint8Array): Promise<void> {
    this.#hasher = await this.#platform.hashEngine.start(this.#algorithms, { size: this.#size });
    await this.#hasher.update(chunk);
  }
}
