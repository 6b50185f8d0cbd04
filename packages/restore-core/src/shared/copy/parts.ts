import { type Algorithm, type Digests, type Part, planParts } from "@bagback/bagit-stream";
import type { MultipartUploads, PartReceipt, Upload } from "../../ports/storage.js";
import { MiB } from "../bytes.js";
import { collect, forEach } from "../concurrency.js";
import { callStore } from "../watchdog.js";
import type { Content, IoContext } from "./reading.js";
import { type PartBody, writePart } from "./write-part.js";

export const PART_BYTES: number = 8 * MiB;
export const HELD_BYTES: number = 64 * MiB;
const HELD_PARTS = 3;

/** One object on its way into an open upload. */
export interface PartsRequest {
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
export interface SentParts {
  receipts: PartReceipt[];
  digests: Digests;
}

/** Sends a part, and sends it again after a passing fault. `open` is called anew for each try. */
function sendPart(
  io: IoContext,
  request: PartsRequest,
  part: Part,
  open: (signal: AbortSignal) => PartBody["chunks"],
): Promise<PartReceipt> {
  return callStore(io, ({ signal }, watchdog) =>
    writePart(request, part, watchdog, { chunks: open(signal), finalAllowance: 4 }),
  );
}

/** Holds each part in memory, so that it can be sent again without being read again. */
async function sendBuffered(
  io: IoContext,
  request: PartsRequest,
  parts: Part[],
  width: number,
): Promise<SentParts> {
  const hasher = await io.runtime.hashing.start(request.algorithms, { size: request.from.size });
  const receipts: PartReceipt[] = [];
  let arrived = 0;
  async function* held(): AsyncGenerator<{ part: Part; chunks: Uint8Array[] }> {
    for (const part of parts) {
      const chunks = await collect(request.from.read(part, io.signal));
      for (const chunk of chunks) await hasher.update(chunk);
      yield { part, chunks };
    }
  }
  try {
    await forEach(held(), { width, signal: io.signal }, async ({ part, chunks }, signal) => {
      receipts[part.number - 1] = await sendPart({ ...io, signal }, request, part, () => chunks);
      arrived += part.end - part.start;
      request.onProgress(arrived);
    });
    return { receipts, digests: await hasher.digest() };
  } finally {
    hasher.discard();
  }
}

/** For parts too large to hold: each try hashes what it sends, from the state at the part's start. */
async function sendStreamed(io: IoContext, request: PartsRequest, parts: Part[]): Promise<SentParts> {
  const { hashing } = io.runtime;
  const receipts: PartReceipt[] = [];
  let hasher = await hashing.start(request.algorithms, { resumable: true });
  try {
    for (const part of parts) {
      const state = await hasher.save();
      const receipt = await sendPart(io, request, part, async function* (signal) {
        hasher.discard();
        hasher = await hashing.start(request.algorithms, { state });
        for await (const chunk of request.from.read(part, signal)) {
          await hasher.update(chunk);
          yield chunk;
        }
      });
      receipts.push(receipt);
      request.onProgress(part.end);
    }
    return { receipts, digests: await hasher.digest() };
  } finally {
    hasher.discard();
  }
}

export function sendParts(io: IoContext, request: PartsRequest): Promise<SentParts> {
  const { from, partBytes, heldBytes, uploads } = request;
  const parts = planParts({ size: from.size, partBytes, limits: uploads.limits });
  const largest = parts.reduce((most, { start, end }) => Math.max(most, end - start), 0);
  const width = Math.min(Math.floor(heldBytes / largest), HELD_PARTS);
  return width > 0 ? sendBuffered(io, request, parts, width) : sendStreamed(io, request, parts);
}
