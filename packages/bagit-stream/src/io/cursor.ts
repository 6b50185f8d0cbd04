import { NO_BYTES } from "./bytes.js";
import type { Seekable } from "./seekable.js";

/** Moves forward through bytes. At their end, every method gives fewer than asked, and does not throw. */
export interface Cursor {
  readonly position: number;
  /** The next `length` bytes. They are good until the next call. */
  read(length: number): Promise<Uint8Array>;
  skipTo(position: number): Promise<void>;
}

export class SeekingCursor implements Cursor {
  position = 0;
  readonly #source: Seekable;

  constructor(source: Seekable) {
    this.#source = source;
  }

  async read(length: number): Promise<Uint8Array> {
    const bytes = await this.#source.read(this.position, this.position + length);
    this.position += bytes.length;
    return bytes;
  }

  async skipTo(position: number): Promise<void> {
    this.position = Math.min(position, this.#source.size);
  }
}

export class StreamCursor implements Cursor {
  position = 0;
  readonly #chunks: AsyncIterator<Uint8Array>;
  #chunk = NO_BYTES;
  #used = 0;

  constructor(chunks: AsyncIterator<Uint8Array>) {
    this.#chunks = chunks;
  }

  /** Whatever has arrived, up to `length` bytes. It is empty only at the end. */
  async some(length: number): Promise<Uint8Array> {
    if (this.#used === this.#chunk.length) await this.#refill();
    const start = this.#used;
    return this.#chunk.subarray(start, start + this.#advance(length));
  }

  read(length: number): Promise<Uint8Array> {
    return this.#used + length <= this.#chunk.length ? this.some(length) : this.#gather(length);
  }

  async skipTo(position: number): Promise<void> {
    while (this.position < position && (this.#used < this.#chunk.length || (await this.#refill()))) {
      this.#advance(position - this.position);
    }
  }

  /** All that is left, as it arrives. */
  async *rest(): AsyncGenerator<Uint8Array> {
    for (let chunk = await this.some(Infinity); chunk.length > 0; chunk = await this.some(Infinity))
      yield chunk;
  }

  async #gather(length: number): Promise<Uint8Array> {
    const bytes = new Uint8Array(length);
    let filled = 0;
    while (filled < length) {
      const piece = await this.some(length - filled);
      if (piece.length === 0) break;
      bytes.set(piece, filled);
      filled += piece.length;
    }
    return bytes.subarray(0, filled);
  }

  #advance(length: number): number {
    const step = Math.min(length, this.#chunk.length - this.#used);
    this.#used += step;
    this.position += step;
    return step;
  }

  async #refill(): Promise<boolean> {
    const { done, value } = await this.#chunks.next();
    this.#chunk = done ? NO_BYTES : value;
    this.#used = 0;
    return !done;
  }
}
