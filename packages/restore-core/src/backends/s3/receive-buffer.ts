import { BufferPool } from "../../shared/buffer-pool.js";
import { MiB } from "../../shared/bytes.js";

const SMALL_BUFFERS = new BufferPool({ size: 64 * 1024, spareBytes: 2 * MiB });
const LARGE_BUFFERS = new BufferPool({ size: MiB, spareBytes: 16 * MiB });

/** A buffer with a count of its users. It goes back to its pool when the last one releases it. */
export class PooledBuffer {
  readonly bytes: Buffer;
  readonly #pool: BufferPool;
  readonly #memory: Uint8Array;
  #holders = 1;

  constructor(pool: BufferPool) {
    this.#pool = pool;
    this.#memory = pool.take();
    this.bytes = Buffer.from(this.#memory.buffer);
  }

  /**
   * Keeps the buffer from being reused until the returned function is called. Call that at most once. If
   * it is never called, the buffer is left to the garbage collector.
   */
  hold(): () => void {
    this.#holders += 1;
    return this.release;
  }

  readonly release = (): void => {
    if (--this.#holders === 0) this.#pool.giveBack(this.#memory);
  };
}

/**
 * The memory that one socket reads into. Reads fill a pooled buffer from the front, and a new one is taken
 * when little room is left.
 */
export class ReceiveBuffer {
  current: PooledBuffer = new PooledBuffer(SMALL_BUFFERS);
  #free: Buffer = this.current.bytes;

  /** Where the next read goes, when `expected` more bytes are on their way. */
  freeSpace(expected: number): Buffer {
    const pool = expected >= LARGE_BUFFERS.size / 2 ? LARGE_BUFFERS : SMALL_BUFFERS;
    if (this.#free.length < pool.size / 3) {
      this.current.release();
      this.current = new PooledBuffer(pool);
      this.#free = this.current.bytes;
    }
    return this.#free;
  }

  /** The bytes that have just been read. Call `current.hold()` to keep them past the next read. */
  take(length: number): Buffer {
    const bytes = this.#free.subarray(0, length);
    this.#free = this.#free.subarray(length);
    return bytes;
  }
}
