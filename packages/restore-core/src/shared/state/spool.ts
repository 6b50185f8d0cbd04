import { fromUtf8, MiB, utf8 } from "../bytes.js";
import { awaitedLater } from "../concurrency.js";
import type { StateFolder } from "./folder.js";

// Enough that a job of a few thousand files never reads back what it wrote.
const CACHE_BYTES = 32 * MiB;
// Pieces this large are chunks of events, which are read once and in order. Once they no longer all fit, the
// cache would drop each before it was read, so it keeps none.
const BULKY_BYTES = 3 * MiB;
const WRITES_AT_ONCE = 4;
const BULKY_WRITES_AT_ONCE = 1;

/** Saved work that can no longer be built on. The job starts again, and logs the message. */
export class StaleWorkError extends Error {}

/** Stores the pieces of a plan as they are made. */
export interface SpoolWriter {
  /** Resolves when there is room for more, which may be before the piece is stored. */
  add(name: string, bytes: Uint8Array): Promise<void>;
}

/** Pieces of job state that are too many to hold in memory, with the latest ones cached. */
export class Spool implements SpoolWriter {
  readonly folder: StateFolder;
  readonly #cache = new Map<string, Uint8Array>();
  readonly #writes: Promise<unknown>[] = [];
  #cachedBytes = 0;
  #hasOverflowed = false;

  constructor(folder: StateFolder) {
    this.folder = folder;
  }

  async add(name: string, bytes: Uint8Array): Promise<void> {
    this.#remember(name, bytes);
    this.#writes.push(awaitedLater(this.folder.writeBytes(name, bytes)));
    const atOnce = this.#keeps(bytes) ? WRITES_AT_ONCE : BULKY_WRITES_AT_ONCE;
    while (this.#writes.length > atOnce) await this.#writes.shift();
  }

  /** Waits until no piece is still being added, then throws if any was not stored. */
  async flush(): Promise<void> {
    const writes = this.#writes.splice(0);
    await Promise.allSettled(writes);
    await Promise.all(writes);
  }

  async write(name: string, value: unknown): Promise<void> {
    const bytes = utf8(JSON.stringify(value));
    await this.folder.writeBytes(name, bytes);
    this.#remember(name, bytes);
  }

  async readBytes(name: string): Promise<Uint8Array> {
    const bytes = this.#cache.get(name) ?? (await this.folder.readBytes(name))?.value;
    if (!bytes) throw new StaleWorkError(`The saved "${name}" is missing or damaged.`);
    this.#remember(name, bytes);
    return bytes;
  }

  async read<T>(name: string): Promise<T> {
    return JSON.parse(fromUtf8(await this.readBytes(name)));
  }

  #keeps(bytes: Uint8Array): boolean {
    return !this.#hasOverflowed || bytes.length < BULKY_BYTES;
  }

  #remember(name: string, bytes: Uint8Array): void {
    this.#forget(name);
    if (!this.#keeps(bytes)) return;
    this.#cache.set(name, bytes);
    this.#cachedBytes += bytes.length;
    if (this.#cachedBytes <= CACHE_BYTES) return;
    this.#hasOverflowed = true;
    for (const [oldest, piece] of this.#cache) {
      if (this.#cachedBytes > CACHE_BYTES || !this.#keeps(piece)) this.#forget(oldest);
    }
  }

  #forget(name: string): void {
    this.#cachedBytes -= this.#cache.get(name)?.length ?? 0;
    this.#cache.delete(name);
  }
}
