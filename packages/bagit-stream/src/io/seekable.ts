const WINDOW_BYTES = 64 * 1024;
const BLOCK_BYTES = 1024 * 1024;

/** Bytes that can be read in any order. Small reads that lie close together share one real read. */
export class Seekable {
  readonly size: number;
  readonly #fetch: (start: number, end: number) => Promise<Uint8Array>;
  #window: { start: number; bytes: Uint8Array } = { start: 0, bytes: new Uint8Array(0) };

  /** `fetch` must give a buffer that it will not use again. */
  constructor(size: number, fetch: (start: number, end: number) => Promise<Uint8Array>) {
    this.size = size;
    this.#fetch = fetch;
  }

  /** The bytes of a range, or fewer if the source ends sooner. */
  async read(start: number, end: number): Promise<Uint8Array> {
    if (start >= this.size) return new Uint8Array(0);
    let window = this.#window;
    if (start < window.start || end > window.start + window.bytes.length) {
      const until = Math.min(Math.max(end, start + WINDOW_BYTES), this.size);
      window = { start, bytes: await this.#fetch(start, until) };
      this.#window = window;
    }
    return window.bytes.subarray(start - window.start, end - window.start);
  }

  async *chunks(start: number, end: number, step = BLOCK_BYTES): AsyncGenerator<Uint8Array> {
    for (let position = start; position < end; ) {
      const chunk = await this.read(position, Math.min(position + step, end));
      if (chunk.length === 0) return;
      position += chunk.length;
      yield chunk;
    }
  }
}
