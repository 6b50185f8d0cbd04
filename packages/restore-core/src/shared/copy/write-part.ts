import { StorageError } from "../../ports/errors.js";
import type { MultipartUploads, PartPlace, PartReceipt, Upload } from "../../ports/storage.js";
import type { Watchdog } from "../watchdog.js";

const PART_ENDED = new Error("The part has ended.");

/** The bytes of one part, for one try at sending it. */
export interface PartBody {
  /** They must stop coming when the watchdog's signal aborts. */
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
  /** Multiplies the stall timeout after the last chunk, while the store makes the part durable. */
  finalAllowance: number;
  /** Called with the length of each chunk, before the store gets it. */
  onChunk?(bytes: number): void;
  /** Called if reading `chunks` failed, so that the caller can tell the source's error from the store's. */
  onSourceError?(): void;
}

/**
 * Makes one try at sending a part. The watchdog times only the store, and not the wait for the next
 * chunk. When this settles, `chunks` is no longer being read. The caller closes the watchdog, and
 * decides whether to try again.
 */
export async function writePart(
  { uploads, upload }: { uploads: MultipartUploads; upload: Upload },
  { number, start, end }: PartPlace,
  watchdog: Watchdog,
  { chunks, finalAllowance, onChunk, onSourceError }: PartBody,
): Promise<PartReceipt> {
  const { signal } = watchdog;
  let readToEnd = false;
  async function* timed(): AsyncGenerator<Uint8Array, void> {
    watchdog.disarm();
    try {
      for await (const chunk of chunks) {
        onChunk?.(chunk.length);
        watchdog.arm();
        yield chunk;
        watchdog.disarm();
      }
    } catch (error) {
      if (!signal.aborted) onSourceError?.();
      throw error;
    }
    readToEnd = true;
    watchdog.arm(finalAllowance);
  }

  const body = timed();
  try {
    const receipt = await uploads.writePart(upload, { number, start, end }, body, { signal });
    if (readToEnd) return receipt;
    throw new StorageError("REJECTED", "The store took a part without reading it to its end.");
  } finally {
    // Abort first: `return` would otherwise wait for a read that is still under way.
    if (!readToEnd) watchdog.abort(PART_ENDED);
    await body.return();
  }
}
