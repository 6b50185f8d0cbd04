import type { Algorithm, ByteRange, Digests } from "@bagback/bagit-stream";
import { isStorageError, StorageError } from "../../ports/errors.js";
import type { Runtime } from "../../ports/runtime.js";
import type { ReadOptions, StorageBackend, StoredObject } from "../../ports/storage.js";
import { Backoff } from "../retry.js";
import { callStore, type RetryOptions, Watchdog } from "../watchdog.js";
import { Mismatch } from "./mismatch.js";

/** What reading and copying need. */
export interface IoContext extends RetryOptions {
  runtime: Runtime;
}

/** An object in a store. */
export interface ObjectAddress {
  backend: StorageBackend;
  key: string;
}

/** An object's length, and digests computed from its bytes. */
export interface SizeAndDigests {
  size: number;
  digests: Digests;
}

/** The first read sets `version`. Later reads fail with `CHANGED` if the object has another. */
export interface VersionPin {
  version?: string;
}

const LEFT_UNREAD = new Error("The rest of this body is not needed.");

export const statOf = (
  retry: RetryOptions,
  { backend, key }: ObjectAddress,
): Promise<StoredObject | undefined> => callStore(retry, (options) => backend.stat(key, options));

/** Looks at a copy without reading it. Throws if it is missing, or has another size than the one given. */
export async function statCopy(
  retry: RetryOptions,
  source: ObjectAddress,
  size?: number,
): Promise<StoredObject> {
  const object = await statOf(retry, source);
  if (!object) throw new StorageError("NOT_FOUND", `${source.backend.url(source.key)} is missing.`);
  if (size !== undefined && object.size !== size) throw new Mismatch(size, object.size);
  return object;
}

/** Reads exactly one range of an object. If the body is cut or stalls, it resumes from that byte. */
export async function* readCopy(
  retry: RetryOptions,
  source: ObjectAddress,
  { size, start, end, borrow }: ByteRange & { size: number } & Pick<ReadOptions, "borrow">,
  pin: VersionPin = {},
): AsyncGenerator<Uint8Array> {
  const backoff = new Backoff(retry);
  for (let position = start; ; ) {
    const watchdog = new Watchdog(retry);
    let drained = false;
    let failure: unknown;
    try {
      watchdog.signal.throwIfAborted();
      const range = position === 0 && end === size ? undefined : { start: position, end };
      const opened = await source.backend.read(source.key, {
        range,
        ifVersion: pin.version,
        borrow,
        signal: watchdog.signal,
      });
      if (opened.size !== size) throw new Mismatch(size, opened.size);
      pin.version = opened.version;
      for await (const chunk of opened.body) {
        if (position + chunk.length > end)
          throw new StorageError("REJECTED", "The store sent more than was asked.");
        position += chunk.length;
        backoff.reset();
        watchdog.disarm();
        yield chunk;
        watchdog.arm();
      }
      drained = true;
      if (position === end) return;
      throw new StorageError("UNAVAILABLE", "The body ended early.");
    } catch (error) {
      failure = error;
    } finally {
      if (!drained) watchdog.abort(LEFT_UNREAD);
      watchdog.close();
    }
    if (isStorageError(failure, "OUT_OF_RANGE")) await statCopy(retry, source, size);
    await backoff.after(failure);
    // The error came after the last byte, so nothing is left to read. The caller checks the digests.
    if (position === end && end > start) return;
  }
}

/**
 * Reads a whole object of known size, and throws `Mismatch` if it has another. With `borrow`, a chunk is
 * valid only until the next is asked for.
 */
export function readObject(
  retry: RetryOptions,
  { size, ...source }: ObjectAddress & { size: number },
  { borrow }: Pick<ReadOptions, "borrow"> = {},
): AsyncGenerator<Uint8Array> {
  return readCopy(retry, source, { size, start: 0, end: size, borrow });
}

/** Bytes of known size, of which any range can be read, and read again. */
export interface Content {
  size: number;
  /** Gives exactly this range, or throws. */
  read(range: ByteRange, signal?: AbortSignal): AsyncIterable<Uint8Array>;
}

export function contentOfBytes(bytes: Uint8Array): Content {
  return {
    size: bytes.length,
    async *read({ start, end }) {
      yield bytes.subarray(start, end);
    },
  };
}

/** An object as content. Every read is of one version: that in `pin`, or else the first one met. */
export function contentOf(
  retry: RetryOptions,
  object: ObjectAddress & { size: number },
  pin: VersionPin = {},
): Content {
  return {
    size: object.size,
    read: (range, signal) => readCopy({ ...retry, signal }, object, { ...range, size: object.size }, pin),
  };
}

/** Reads a whole object and hashes it. `pin` is given the version that was read. */
export async function measureObject(
  io: IoContext,
  object: ObjectAddress & { size?: number },
  algorithms: readonly Algorithm[],
  pin: VersionPin = {},
): Promise<SizeAndDigests> {
  const size = object.size ?? (await statCopy(io, object)).size;
  const hasher = await io.runtime.hashing.start(algorithms, { size });
  try {
    for await (const chunk of readCopy(io, object, { size, start: 0, end: size, borrow: true }, pin))
      await hasher.update(chunk);
    return { size, digests: await hasher.digest() };
  } finally {
    hasher.discard();
  }
}

/** Reads one range of some content, and hashes it. */
export async function measureContent(
  io: IoContext,
  content: Content,
  range: ByteRange,
  algorithms: readonly Algorithm[],
): Promise<Digests> {
  const hasher = await io.runtime.hashing.start(algorithms, { size: range.end - range.start });
  try {
    if (range.start < range.end)
      for await (const chunk of content.read(range, io.signal)) await hasher.update(chunk);
    return await hasher.digest();
  } finally {
    hasher.discard();
  }
}
