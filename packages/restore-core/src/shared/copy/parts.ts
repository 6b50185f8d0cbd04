import { type Algorithm, type Digests, type Part, planParts } from "@bagback/bagit-stream";
import { StorageError } from "../../ports/errors.js";
import type { MultipartUploads, PartReceipt, Upload } from "../../ports/storage.js";
import { MiB } from "../bytes.js";
import { collect, forEach } from "../concurrency.js";
import { callStore, type Watchdog } from "../watchdog.js";
import type { Content, IoContext } from "./reading.js";

export const PART_BYTES: number = 8 * MiB;
export const HELD_BYTES: number = 64 * MiB;
const HELD_PARTS = 3;

/** One object on its way into an open upload. */
export interface Passage {
  from: Content;
  uploads: MultipartUploads;
  upload: Upload;
  algorithms: readonly Algorithm[];
  partBytes: number;
  heldBytes: number;
  /** Told how many bytes have arrived so far. */
  onProgress(bytes: number): void;
}

/** The parts that were stored, and the digests of the very bytes in them. */
export interface Sent {
  receipts: PartReceipt[];
  digests: Digests;
}

type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** `open` is called anew for each try. */
function sendPart(io: IoContext, passage: Passage, part: Part, open: (signal: AbortSignal) => Chunks) {
  const { number, start, end } = part;
  async function* paced(watchdog: Watchdog, seen: { end?: true }): AsyncGenerator<Uint8Array, void> {
    watchdog.rest();
    for await (const chunk of open(watchdog.signal)) {
      watchdog.arm();
      yield chunk;
      watchdog.rest();
    }
    watchdog.arm(4);
    seen.end = true;
  }
  return callStore(io, async (options, watchdog) => {
    const seen: { end?: true } = {};
    const body = paced(watchdog, seen);
    try {
      const receipt = await passage.uploads.writePart(passage.upload, { number, start, end }, body, options);
      if (seen.end) return receipt;
      throw new StorageError("REJECTED", "The store took a part without reading it to its end.");
    } finally {
      if (!seen.end) watchdog.abort(new Error("The part has ended."));
      await body.return();
    }
  });
}

/** Holds each part in memory, so that it can be sent again without being read again. */
async function sendHeld(io: IoContext, passage: Passage, parts: Part[], width: number): Promise<Sent> {
  const hasher = await io.runtime.hashing.start(passage.algorithms, { size: passage.from.size });
  const receipts: PartReceipt[] = [];
  let arrived = 0;
  async function* held(): AsyncGenerator<{ part: Part; chunks: Uint8Array[] }> {
    for (const part of parts) {
      const chunks = await collect(passage.from.read(part, io.signal));
      for (const chunk of chunks) await hasher.update(chunk);
      yield { part, chunks };
    }
  }
  try {
    await forEach(held(), { width, signal: io.signal }, async ({ part, chunks }, signal) => {
      receipts[part.number - 1] = await sendPart({ ...io, signal }, passage, part, () => chunks);
      arrived += part.end - part.start;
      passage.onProgress(arrived);
    });
    return { receipts, digests: await hasher.digest() };
  } finally {
    hasher.discard();
  }
}

/** For parts too large to hold: each try hashes what it sends, from the state at the part's start. */
async function sendStreamed(io: IoContext, passage: Passage, parts: Part[]): Promise<Sent> {
  const { hashing } = io.runtime;
  const receipts: PartReceipt[] = [];
  let hasher = await hashing.start(passage.algorithms, { resumable: true });
  try {
    for (const part of parts) {
      const state = await hasher.save();
      const receipt = await sendPart(io, passage, part, async function* (signal) {
        hasher.discard();
        hasher = await hashing.start(passage.algorithms, { state });
        for await (const chunk of passage.from.read(part, signal)) {
          await hasher.update(chunk);
          yield chunk;
        }
      });
      receipts.push(receipt);
      passage.onProgress(part.end);
    }
    return { receipts, digests: await hasher.digest() };
  } finally {
    hasher.discard();
  }
}

export function sendParts(io: IoContext, passage: Passage): Promise<Sent> {
  const { from, partBytes, heldBytes, uploads } = passage;
  const parts = planParts({ size: from.size, partBytes, limits: uploads.limits });
  const largest = parts.reduce((most, { start, end }) => Math.max(most, end - start), 0);
  const width = Math.min(Math.floor(heldBytes / largest), HELD_PARTS);
  return width > 0 ? sendHeld(io, passage, parts, width) : sendStreamed(io, passage, parts);
}
