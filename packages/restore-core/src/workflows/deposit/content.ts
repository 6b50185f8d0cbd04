import { type BagEntry, type ByteRange, printable } from "@bagback/bagit-stream";
import type { BagSource } from "../../ports/bag-source.js";
import { ArchiveError } from "../../shared/archive-errors.js";
import type { Content } from "../../shared/copy/reading.js";

export const bagChanged = (path: string): ArchiveError =>
  new ArchiveError("BAG_CHANGED", `${printable(path)} changed during the deposit, so nothing was deposited.`);

/**
 * One file of a bag that is being read from end to end. Its ranges are cheap in order. Going back,
 * as a retry may, opens the bag again.
 */
export class EntryContent implements Content {
  readonly size: number;
  /** Resolves once the bag's reader may go on to its next entry. */
  readonly passed: Promise<void>;
  readonly #bag: BagSource;
  readonly #path: string;
  #pass = (): void => {};
  #chunks: AsyncIterator<Uint8Array>;
  #unread: Uint8Array = new Uint8Array(0);
  #position = 0;

  constructor(bag: BagSource, { path, size, content }: BagEntry) {
    this.size = size;
    this.passed = new Promise((resolve) => (this.#pass = resolve));
    this.#bag = bag;
    this.#path = path;
    this.#chunks = content[Symbol.asyncIterator]();
  }

  async *read({ start, end }: ByteRange): AsyncGenerator<Uint8Array> {
    if (start < this.#position) await this.#rewind();
    while (this.#position < start) await this.#take(start - this.#position);
    while (this.#position < end) yield await this.#take(end - this.#position);
    if (end === this.size) this.#pass();
  }

  async close(): Promise<void> {
    this.#pass();
    await this.#chunks.return?.();
  }

  async #take(most: number): Promise<Uint8Array> {
    if (this.#unread.length === 0) {
      const next = await this.#chunks.next();
      if (next.done) throw bagChanged(this.#path);
      this.#unread = next.value;
    }
    const piece = this.#unread.subarray(0, most);
    this.#unread = this.#unread.subarray(piece.length);
    this.#position += piece.length;
    return piece;
  }

  async #rewind(): Promise<void> {
    await this.#chunks.return?.();
    this.#chunks = this.#readAgain();
    this.#unread = new Uint8Array(0);
    this.#position = 0;
  }

  async *#readAgain(): AsyncGenerator<Uint8Array> {
    for await (const { path, content } of this.#bag.read()) {
      if (path === this.#path) return yield* content;
    }
  }
}
