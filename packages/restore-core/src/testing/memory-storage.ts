import { type PartLimits, S3_PART_LIMITS } from "@bagback/bagit-stream";
import { StorageError } from "../ports/errors.js";
import type { Clock } from "../ports/runtime.js";
import type {
  CallOptions,
  ContentHeaders,
  ListedObject,
  Metadata,
  MultipartUploads,
  OpenObject,
  ReadOptions,
  StorageBackend,
  StoredObject,
  ThawOptions,
  WriteOptions,
} from "../ports/storage.js";
import { checkKey, checkVersion, clipRange } from "../shared/port-rules.js";
import { DAY, HOUR } from "../shared/time.js";
import { MemoryUploads, tagOf } from "./memory-uploads.js";

/** Options of {@link MemoryStorage}. */
export interface MemoryStorageOptions {
  /** Its URLs are `memory://<name>/<key>`. By default no two stores share a name. */
  name?: string;
  /** By default the real one. */
  clock?: Pick<Clock, "now">;
  /** The part limits to enforce. Those left out are S3's. */
  limits?: Partial<PartLimits>;
  /** How long a thaw takes on the clock. Default 4 hours. */
  thawMs?: number;
  /** The size of the chunks that a read gives. Default 64 KiB. */
  chunkBytes?: number;
}

interface Entry {
  bytes: Uint8Array;
  version: string;
  metadata: Metadata;
  headers?: ContentHeaders;
  modifiedAt: number;
  /** Set on a frozen object, which can be read from `readyAt` until `expiresAt`. */
  thaw?: { readyAt: number; expiresAt: number };
}

let unnamed = 0;

/** A store in memory that behaves as S3 and Glacier do. It uses promises alone, and sets no timer. */
export class MemoryStorage implements StorageBackend {
  readonly uploads: MultipartUploads;
  /** The keys that {@link MemoryStorage.thaw} was asked for, in order. */
  readonly thawRequests: string[] = [];
  readonly #name: string;
  readonly #clock: Pick<Clock, "now">;
  readonly #thawMs: number;
  readonly #chunkBytes: number;
  readonly #entries = new Map<string, Entry>();

  constructor(options: MemoryStorageOptions = {}) {
    this.#name = options.name ?? `store-${++unnamed}`;
    this.#clock = options.clock ?? Date;
    this.#thawMs = options.thawMs ?? 4 * HOUR;
    this.#chunkBytes = options.chunkBytes ?? 64 * 1024;
    this.uploads = new MemoryUploads(this, { ...S3_PART_LIMITS, ...options.limits }, this.#clock);
  }

  /** Stores a warm object at once. Text is stored as UTF-8. */
  put(
    key: string,
    content: Uint8Array | string,
    metadata: Metadata = {},
    headers?: ContentHeaders,
  ): { version: string } {
    checkKey(key, this.url(""));
    const bytes = typeof content === "string" ? new TextEncoder().encode(content) : new Uint8Array(content);
    const version = tagOf(bytes);
    this.#entries.set(key, {
      bytes,
      version,
      metadata: { ...metadata },
      headers: headers && { ...headers },
      modifiedAt: this.#clock.now(),
    });
    return { version };
  }

  /** A copy of an object's bytes, however cold it is. */
  get(key: string): Uint8Array | undefined {
    return this.#entries.get(key)?.bytes.slice();
  }

  /** Every key, sorted. */
  keys(): string[] {
    return [...this.#entries.keys()].sort();
  }

  /** Makes an object cold, and drops any thawed copy. */
  freeze(key: string): void {
    this.#find(key).thaw = { readyAt: -Infinity, expiresAt: -Infinity };
  }

  async stat(key: string, { signal }: CallOptions = {}): Promise<StoredObject | undefined> {
    signal?.throwIfAborted();
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    const { bytes, version, metadata, headers, modifiedAt } = entry;
    return {
      key,
      size: bytes.length,
      modifiedAt,
      version,
      metadata: { ...metadata },
      ...(headers && { headers: { ...headers } }),
      ...this.#temperatureOf(entry),
    };
  }

  async read(key: string, options: ReadOptions = {}): Promise<OpenObject> {
    const { range, ifVersion, signal } = options;
    signal?.throwIfAborted();
    const entry = this.#find(key);
    const { bytes, version } = entry;
    const url = this.url(key);
    if (this.#temperatureOf(entry).temperature !== "warm") {
      throw new StorageError("COLD", `${url} must be thawed before it can be read.`);
    }
    checkVersion(version, { ifVersion }, url);
    const { start, end } = clipRange(range, bytes.length, url);
    return { size: bytes.length, version, body: this.#chunks(bytes.subarray(start, end), options) };
  }

  async write(key: string, bytes: Uint8Array, options: WriteOptions = {}): Promise<{ version: string }> {
    options.signal?.throwIfAborted();
    checkVersion(this.#entries.get(key)?.version, options, this.url(key));
    return this.put(key, bytes, options.metadata, options.headers);
  }

  async remove(key: string, { ifVersion, signal }: CallOptions & { ifVersion?: string } = {}): Promise<void> {
    signal?.throwIfAborted();
    const entry = this.#entries.get(key);
    if (entry) checkVersion(entry.version, { ifVersion }, this.url(key));
    this.#entries.delete(key);
  }

  async *list(prefix: string, { signal }: CallOptions = {}): AsyncGenerator<ListedObject> {
    signal?.throwIfAborted();
    for (const key of [...this.#entries.keys()].filter((name) => name.startsWith(prefix)).sort()) {
      const entry = this.#entries.get(key);
      if (entry) yield { key, size: entry.bytes.length, modifiedAt: entry.modifiedAt };
      signal?.throwIfAborted();
    }
  }

  async thaw(key: string, { days, signal }: ThawOptions): Promise<void> {
    signal?.throwIfAborted();
    this.thawRequests.push(key);
    const entry = this.#find(key);
    const { temperature } = this.#temperatureOf(entry);
    if (!entry.thaw || temperature === "thawing") return;
    // As on S3, a repeat counts its days from now, and so can shorten the copy's life.
    const readyAt = this.#clock.now() + (temperature === "cold" ? this.#thawMs : 0);
    entry.thaw = { readyAt, expiresAt: readyAt + days * DAY };
  }

  url(key: string): string {
    return `memory://${this.#name}/${key}`;
  }

  #find(key: string): Entry {
    const entry = this.#entries.get(key);
    if (!entry) throw new StorageError("NOT_FOUND", `${this.url(key)} does not exist.`);
    return entry;
  }

  #temperatureOf({ thaw }: Entry): Pick<StoredObject, "temperature" | "expiresAt"> {
    if (!thaw) return { temperature: "warm" };
    const now = this.#clock.now();
    if (now < thaw.readyAt) return { temperature: "thawing" };
    return now < thaw.expiresAt
      ? { temperature: "warm", expiresAt: thaw.expiresAt }
      : { temperature: "cold" };
  }

  async *#chunks(bytes: Uint8Array, { signal, borrow }: ReadOptions): AsyncGenerator<Uint8Array> {
    for (let position = 0; position < bytes.length; position += this.#chunkBytes) {
      signal?.throwIfAborted();
      const chunk = bytes.slice(position, position + this.#chunkBytes);
      yield chunk;
      // A borrower that keeps a chunk should be caught by a test, and not by a real store.
      if (borrow) chunk.fill(0);
    }
  }
}
