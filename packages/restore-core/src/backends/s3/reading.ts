import type { ByteRange } from "@bagback/bagit-stream";
import { messageOf, type StorageError } from "../../ports/errors.js";
import type { OpenObject, ReadOptions } from "../../ports/storage.js";
import { checkVersion, clipRange } from "../../shared/port-rules.js";
import { versionOf } from "./attributes.js";
import { badReply } from "./errors.js";
import type { GetReply, GetRequest, Transport } from "./transport.js";
import { looksUnzipped } from "./unzipping.js";

const READ_AHEAD_BYTES = 1024 * 1024;

/**
 * Iterates over a reply's body, and throws unless it has the expected length. A stream's own iterator
 * costs more, and copies chunks.
 */
class Body implements AsyncIterableIterator<Uint8Array> {
  readonly #reply: GetReply;
  readonly #signal: AbortSignal | undefined;
  readonly #borrow: boolean;
  readonly #chunks: { bytes: Uint8Array; release?: () => void }[] = [];
  #releaseLast: (() => void) | undefined;
  #heldBytes = 0;
  #isOpen = true;
  #failure: StorageError | undefined;
  #wake: (() => void) | undefined;

  constructor(what: string, reply: GetReply, length: number, { signal, borrow = false }: ReadOptions) {
    this.#borrow = borrow;
    this.#reply = reply;
    this.#signal = signal;
    let seen = 0;
    const fail = (cause?: unknown): void => {
      if (!this.#isOpen) return;
      const why = `${seen} of ${length} bytes arrived${cause ? ` (${messageOf(cause)})` : ""}`;
      this.#failure = badReply(what, why, cause);
      this.#drop();
    };
    signal?.addEventListener("abort", this.#drop);
    reply.body.flow({
      data: (bytes, release) => {
        seen += bytes.length;
        if (seen > length) return fail();
        this.#chunks.push({ bytes, release });
        this.#heldBytes += bytes.length;
        if (this.#heldBytes >= READ_AHEAD_BYTES && seen < length) reply.body.pause();
        this.#wake?.();
      },
      end: () => (seen === length ? this.#close() : fail()),
      fail,
    });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Uint8Array>> {
    this.#releaseLast?.();
    this.#releaseLast = undefined;
    while (this.#isOpen && this.#chunks.length === 0) {
      this.#reply.body.resume();
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    this.#signal?.throwIfAborted();
    const chunk = this.#chunks.shift();
    if (!chunk && this.#failure) throw this.#failure;
    if (!chunk) return { done: true, value: undefined };
    this.#heldBytes -= chunk.bytes.length;
    if (this.#borrow) this.#releaseLast = chunk.release;
    return { done: false, value: chunk.bytes };
  }

  async return(): Promise<IteratorResult<Uint8Array>> {
    this.#drop();
    this.#chunks.length = 0;
    return { done: true, value: undefined };
  }

  #close(): void {
    this.#isOpen = false;
    this.#signal?.removeEventListener("abort", this.#drop);
    this.#wake?.();
  }

  readonly #drop = (): void => {
    const wasOpen = this.#isOpen;
    this.#close();
    if (wasOpen) this.#reply.body.drop();
  };
}

export function rangeHeader(range: ByteRange | undefined): string | undefined {
  return range && `bytes=${range.start}-${Math.min(range.end, Number.MAX_SAFE_INTEGER) - 1}`;
}

/** Gets the bytes as they are stored, also from a store that unzips them unless asked not to. */
export async function getAsStored(
  transport: Transport,
  what: string,
  request: GetRequest,
  signal: AbortSignal | undefined,
): Promise<GetReply> {
  const reply = await transport.get(what, request, signal);
  if (!looksUnzipped(reply)) return reply;
  reply.body.drop();
  return transport.get(what, { ...request, acceptsGzip: true }, signal);
}

/** Checks that a reply is for the version and the bytes that were asked for. */
export function openReply(url: string, reply: GetReply, options: ReadOptions): OpenObject {
  const { range, ifVersion, signal } = options;
  const what = `read ${url}`;
  try {
    signal?.throwIfAborted();
    const { etag, modified, length, contentRange } = reply;
    const [, first, last, total = length] = /^bytes (\d+)-(\d+)\/(\d+)$/.exec(contentRange ?? "") ?? [];
    const version = versionOf(etag, Number(total), modified);
    if (!version || total === undefined) throw badReply(what, "the reply has no ETag or no length");
    checkVersion(version, { ifVersion }, url);
    const size = Number(total);
    const { start, end } = clipRange(range, size, url);
    if (Number(first ?? 0) !== start || Number(last ?? size - 1) !== end - 1) {
      throw badReply(
        what,
        `bytes ${start}-${end - 1} were asked for, and ${contentRange ?? "all"} were sent`,
      );
    }
    return { size, version, body: new Body(what, reply, end - start, options) };
  } catch (error) {
    reply.body.drop();
    throw error;
  }
}
