/** Buffers of one size, used again and again. Fresh ones would cost a full collection for every 30 MiB. */
export class BufferPool {
  readonly size: number;
  readonly #mostSpares: number;
  readonly #spares: Uint8Array[] = [];

  constructor({ size, spareBytes }: { size: number; spareBytes: number }) {
    this.size = size;
    this.#mostSpares = spareBytes / size;
  }

  /** It holds whatever its last user left. */
  take(): Uint8Array {
    return this.#spares.pop() ?? new Uint8Array(this.size);
  }

  /** Only for a buffer that nothing reads or writes any more. One that is never given back is just garbage. */
  giveBack(buffer: Uint8Array): void {
    if (this.#spares.length < this.#mostSpares) this.#spares.push(buffer);
  }
}
