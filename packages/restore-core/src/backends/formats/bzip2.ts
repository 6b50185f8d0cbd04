import { setImmediate as letOthersRun } from "node:timers/promises";
import bitIterator, { type Bits } from "unbzip2-stream/lib/bit_iterator.js";
import bzip2 from "unbzip2-stream/lib/bzip2.js";
import { RecoveryError } from "../../ports/recovery/errors.js";
import { MiB } from "../../shared/bytes.js";

const LARGEST_BLOCK = 900_000;
/** The decoder cannot wait for input, so a whole block must be at hand: at most 20 bits a byte. */
const LOOKAHEAD = 3 * MiB;

/** Decodes block after block, through any number of joined streams, as pbzip2 writes them. */
class Decoder {
  readonly #queue: Uint8Array[] = [];
  readonly #work = new Int32Array(LARGEST_BLOCK);
  #bits: Bits | undefined;
  #received = 0;
  #blockSize = 0;
  #crc: number | null = null;

  add(chunk: Uint8Array): void {
    if (chunk.length > 0) this.#queue.push(chunk);
    this.#received += chunk.length;
  }

  get unread(): number {
    return this.#received - (this.#bits?.bytesRead ?? 0);
  }

  get isMidStream(): boolean {
    return this.#crc !== null;
  }

  next(): Uint8Array[] {
    const full: Uint8Array[] = [];
    let chunk = new Uint8Array(MiB);
    let length = 0;
    const put = (byte: number): void => {
      chunk[length++] = byte;
      if (length < MiB) return;
      full.push(chunk);
      [chunk, length] = [new Uint8Array(MiB), 0];
    };
    try {
      this.#bits ??= bitIterator(() => this.#queue.shift());
      if (this.#crc === null) this.#blockSize = bzip2.header(this.#bits) * 100_000;
      this.#crc = bzip2.decompress(this.#bits, put, this.#work, this.#blockSize, this.#crc ?? 0);
      if (this.unread < 0) throw new Error("It has read past the end.");
    } catch (cause) {
      throw new RecoveryError("INVALID_PACKAGE", "It is not bzip2, or is damaged or cut short.", { cause });
    }
    return [...full, chunk.subarray(0, length)];
  }
}

/** The library's own stream would unpack all that it holds at once, which for a run of zeros is terabytes. */
export async function* bunzip2(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const decoder = new Decoder();
  async function* decodeWhile(condition: () => boolean): AsyncGenerator<Uint8Array> {
    for (; condition(); await letOthersRun()) yield* decoder.next();
  }
  for await (const chunk of bytes) {
    decoder.add(chunk);
    yield* decodeWhile(() => decoder.unread >= LOOKAHEAD);
  }
  yield* decodeWhile(() => decoder.unread > 0 || decoder.isMidStream);
}
