/** Buffers of one size, used again and again. New ones would cost a full garbage collection every 30 MiB. */
export class BufferPool {
  readonly size: number;
  readonly #mostSpares: number;
  /** Held weakly, so that the spares of one kind of job do not add to the peak of the next. */
  #spares = new WeakRef<Uint8Array[]>([]);

  constructor({ size, spareBytes }: { size: number; spareBytes: number }) {
    this.size = size;
    this.#mostSpares = spareBytes / size;
  }

  /** A buffer that is not zeroed: it holds whatever its last user left. */
  take(): Uint8Array {
    return this.#spares.deref()?.pop() ?? new Uint8Array(this.size);
  }

  /**
   * Only for a buffer that nothing reads or writes any more. One that is never given back is just
   * garbage.
   */
  giveBack(buffer: Uint8Array): void {
    const spares = this.#spares.deref();
    if (!spares) this.#spares = new WeakRef([buffer]);
    else if (spares.length < this.#mostSpares) spares.push(buffer);
  }
}
