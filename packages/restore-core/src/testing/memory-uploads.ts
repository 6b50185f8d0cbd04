import { createHash } from "node:crypto";
import type { PartLimits } from "@bagback/bagit-stream";
import { StorageError } from "../ports/errors.js";
import type { Clock } from "../ports/runtime.js";
import type {
  Attributes,
  CallOptions,
  ContentHeaders,
  Metadata,
  MultipartUploads,
  PartPlace,
  PartReceipt,
  Upload,
} from "../ports/storage.js";
import { concat } from "../shared/bytes.js";
import { checkKey, sortedReceipts, withExactLength } from "../shared/port-rules.js";

/** Like an ETag, it depends on the content alone. */
export function tagOf(bytes: Uint8Array): string {
  return createHash("md5").update(bytes).digest("hex");
}

interface OpenUpload {
  key: string;
  metadata: Metadata;
  headers?: ContentHeaders;
  startedAt: number;
  parts: Map<number, { tag: string; bytes: Uint8Array }>;
}

/** The store that finished uploads go to. */
interface Target {
  url(key: string): string;
  put(key: string, bytes: Uint8Array, metadata: Metadata, headers?: ContentHeaders): void;
}

export class MemoryUploads implements MultipartUploads {
  readonly limits: PartLimits;
  readonly borrows = true;
  readonly #target: Target;
  readonly #clock: Pick<Clock, "now">;
  readonly #open = new Map<string, OpenUpload>();
  #begun = 0;

  constructor(target: Target, limits: PartLimits, clock: Pick<Clock, "now">) {
    this.limits = limits;
    this.#target = target;
    this.#clock = clock;
  }

  async begin(key: string, options: CallOptions & Attributes = {}): Promise<Upload> {
    options.signal?.throwIfAborted();
    checkKey(key, this.#target.url(""));
    const id = `upload-${++this.#begun}`;
    const metadata = { ...options.metadata };
    this.#open.set(id, {
      key,
      metadata,
      headers: options.headers,
      startedAt: this.#clock.now(),
      parts: new Map(),
    });
    return { key, id };
  }

  async writePart(
    upload: Upload,
    { number, start, end }: PartPlace,
    body: AsyncIterable<Uint8Array>,
    { signal }: CallOptions = {},
  ): Promise<PartReceipt> {
    this.#find(upload, signal);
    const { maxBytes, maxCount } = this.limits;
    if (number < 1 || number > maxCount) this.#reject(upload, `parts are numbered from 1 to ${maxCount}`);
    if (end - start > maxBytes) this.#reject(upload, `part ${number} is over ${maxBytes} bytes`);
    const bytes = new Uint8Array(end - start);
    let position = 0;
    for await (const chunk of withExactLength(bytes.length, body, signal)) {
      bytes.set(chunk, position);
      position += chunk.length;
    }
    const tag = tagOf(bytes);
    this.#find(upload, signal).parts.set(number, { tag, bytes });
    return { number, tag };
  }

  async listParts(upload: Upload, { signal }: CallOptions = {}): Promise<PartReceipt[]> {
    const parts = Array.from(this.#find(upload, signal).parts, ([number, { tag }]) => ({ number, tag }));
    return parts.sort((a, b) => a.number - b.number);
  }

  async complete(
    upload: Upload,
    receipts: readonly PartReceipt[],
    { size, signal }: CallOptions & { size: number },
  ): Promise<void> {
    const { parts, metadata, headers } = this.#find(upload, signal);
    const url = this.#target.url(upload.key);
    const chunks = sortedReceipts(receipts, url).map(({ number, tag }) => {
      const part = parts.get(number);
      if (part?.tag === tag) return part.bytes;
      throw new StorageError("INVALID_PART", `Part ${number} of ${url} does not match its receipt.`);
    });
    const { minBytes } = this.limits;
    const small = chunks.slice(0, -1).findIndex((chunk) => chunk.length < minBytes);
    if (small >= 0) this.#reject(upload, `part ${small + 1} is under ${minBytes} bytes`);
    const whole = concat(chunks);
    if (whole.length !== size) this.#reject(upload, `its parts hold ${whole.length} bytes, not ${size}`);
    this.#open.delete(upload.id);
    this.#target.put(upload.key, whole, metadata, headers);
  }

  async abort({ key, id }: Upload, { signal }: CallOptions = {}): Promise<void> {
    signal?.throwIfAborted();
    if (this.#open.get(id)?.key === key) this.#open.delete(id);
  }

  async *list(prefix: string, { signal }: CallOptions = {}): AsyncGenerator<Upload & { startedAt: number }> {
    signal?.throwIfAborted();
    for (const [id, { key, startedAt }] of [...this.#open]) {
      if (key.startsWith(prefix)) yield { key, id, startedAt };
      signal?.throwIfAborted();
    }
  }

  #find({ key, id }: Upload, signal: AbortSignal | undefined): OpenUpload {
    signal?.throwIfAborted();
    const found = this.#open.get(id);
    if (found?.key === key) return found;
    throw new StorageError("UPLOAD_GONE", `The upload to ${this.#target.url(key)} has ended.`);
  }

  #reject({ key }: Upload, why: string): never {
    throw new StorageError("REJECTED", `The upload to ${this.#target.url(key)} is refused: ${why}.`);
  }
}
