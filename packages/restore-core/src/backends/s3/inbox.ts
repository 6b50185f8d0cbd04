import { BufferPool } from "../../shared/buffer-pool.js";
import { MiB } from "../../shared/bytes.js";

const SMALL_SLABS = new BufferPool({ size: 64 * 1024, spareBytes: 2 * MiB });
const LARGE_SLABS = new BufferPool({ size: MiB, spareBytes: 16 * MiB });

/** A buffer that reads fill from the front. It is used again once nobody holds any of it. */
export class Slab {
  readonly bytes: Buffer;
  readonly #pool: BufferPool;
  readonly #memory: Uint8Array;
  #holders = 1;

  constructor(pool: BufferPool) {
    this.#pool = pool;
    this.#memory = pool.take();
    this.bytes = Buffer.from(this.#memory.buffer);
  }

  /** Keeps what has been read intact, until the returned function is called. Call that once, or never. */
  hold(): () => void {
    this.#holders += 1;
    return this.release;
  }

  readonly release = (): void => {
    if (--this.#holders === 0) this.#pool.giveBack(this.#memory);
  };
}

/** The memory that one socket reads into. */
export class Inbox {
  slab: Slab = new Slab(SMALL_SLABS);
  #room: Buffer = this.slab.bytes;

  /** Where the next read goes, when `expected` more bytes are on their way. */
  room(expected: number): Buffer {
    const pool = expected >= LARGE_SLABS.size / 2 ? LARGE_SLABS : SMALL_SLABS;
    if (this.#room.length < pool.size / 3) {
      this.slab.release();
      this.slab = new Slab(pool);
      this.#room = this.slab.bytes;
    }
    return this.#room;
  }

  /** The bytes that have just been read, which lie in `slab`. */
  take(length: number): Buffer {
    const bytes = this.#room.subarray(0, length);
    this.#room = this.#room.subarray(length);
    return bytes;
  }
}
