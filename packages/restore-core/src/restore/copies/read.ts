import type { Algorithm, ByteRange, Digests } from "@bagback/bagit-stream";
import { isStorageError, StorageError } from "../../errors.js";
import type { StoredObject } from "../../ports/storage.js";
import { Backoff } from "../../support/retry.js";
import { callStore, Watchdog } from "../../support/watchdog.js";
import type { Context } from "../context.js";
import { CopyChoice, type Ledger, type Source } from "./choice.js";
import { algorithmsFor, findMismatch, Mismatch, type StoredFile } from "./stored-file.js";

/** The version of the object that the first read met, and that later ones insist on. */
export interface Pin {
  version?: string;
}

const LEFT_UNREAD = new Error("The rest of this body is not needed.");

/** Looks at a copy without reading it. Throws if it is missing or has the wrong size. */
export async function statCopy(context: Context, source: Source, size: number): Promise<StoredObject> {
  const object = await callStore(context, (options) => source.backend.stat(source.key, options));
  if (!object) throw new StorageError("NOT_FOUND", `${source.backend.url(source.key)} is missing.`);
  if (object.size !== size) throw new Mismatch(size, object.size);
  return object;
}

/** Exactly one range of a copy. A body that is cut or stalls is taken up where it broke off. */
export async function* readCopy(
  context: Context,
  source: Source,
  { size, start, end }: ByteRange & { size: number },
  pin: Pin = {},
): AsyncGenerator<Uint8Array> {
  const backoff = new Backoff(context);
  for (let position = start; ; ) {
    const watchdog = new Watchdog(context);
    let drained = false;
    let failure: unknown;
    try {
      watchdog.signal.throwIfAborted();
      const range = position === 0 && end === size ? undefined : { start: position, end };
      const opened = await source.backend.read(source.key, {
        range,
        ifVersion: pin.version,
        signal: watchdog.signal,
      });
      if (opened.size !== size) throw new Mismatch(size, opened.size);
      pin.version = opened.version;
      for await (const chunk of opened.body) {
        if (position + chunk.length > end)
          throw new StorageError("REJECTED", "The store sent more than was asked.");
        position += chunk.length;
        backoff.reset();
        watchdog.rest();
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
    if (isStorageError(failure, "OUT_OF_RANGE")) await statCopy(context, source, size);
    await backoff.after(failure);
    // The fault came after the last byte, and the digests will judge those.
    if (position === end && end > start) return;
  }
}

/** A file that was read whole from one good copy. */
export interface Proof {
  digests: Digests;
  /** Empty unless the bytes were to be kept. */
  chunks: Uint8Array[];
}

/** Reads a whole file, trying one copy after another until its bytes match the registry. */
export async function prove(
  context: Context,
  file: StoredFile,
  ledger: Ledger,
  { keep = false, algorithms = [] }: { keep?: boolean; algorithms?: readonly Algorithm[] } = {},
): Promise<Proof> {
  const { size } = file;
  for (const choice = new CopyChoice(context, file, ledger); ; ) {
    const source = choice.next();
    const hasher = await context.runtime.hashing.start(algorithmsFor(file, algorithms), { size });
    const chunks: Uint8Array[] = [];
    try {
      for await (const chunk of readCopy(context, source, { size, start: 0, end: size })) {
        await hasher.update(chunk);
        if (keep) chunks.push(chunk);
      }
      const digests = await hasher.digest();
      const mismatch = findMismatch(file, digests);
      if (mismatch) throw mismatch;
      choice.acquit(source);
      return { digests, chunks };
    } catch (error) {
      choice.blame(source, error);
    } finally {
      hasher.discard();
    }
  }
}

/** Whether a file is small enough to be fetched whole, ahead of its turn. */
export function isSmall({ capacity }: Context, { size }: { size: number }): boolean {
  return size <= capacity.windowBytes / 4;
}
