import { createHash, type Hash } from "node:crypto";
import { crc32 } from "node:zlib";
import { withExactLength } from "../../shared/port-rules.js";

/** The size of an `aws-chunked` frame. It is fixed, so that the length of the request is known. */
const FRAME_BYTES = 256 * 1024;
const BATCH_BYTES = 256 * 1024;
const CRLF = Buffer.from("\r\n");

export function formatCrc(crc: number): string {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(crc);
  return bytes.toString("base64");
}

const frameHead = (length: number): string => `${length.toString(16)}\r\n`;
const trailer = (crc: number): string => `0\r\nx-amz-checksum-crc32:${formatCrc(crc)}\r\n\r\n`;

function framedLength(length: number): number {
  const frame = (bytes: number): number => (bytes > 0 ? frameHead(bytes).length + bytes + CRLF.length : 0);
  return (
    Math.floor(length / FRAME_BYTES) * frame(FRAME_BYTES) + frame(length % FRAME_BYTES) + trailer(0).length
  );
}

/**
 * Joins small chunks, since each write costs a system call. They are copied, because the caller may reuse
 * a chunk's memory once the next is asked for. Each batch is likewise valid only until the next.
 */
async function* coalesced(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array[]> {
  const joined = Buffer.allocUnsafe(BATCH_BYTES);
  let held = 0;
  for await (const chunk of chunks) {
    if (held + chunk.length < BATCH_BYTES) {
      joined.set(chunk, held);
      held += chunk.length;
    } else {
      yield held > 0 ? [joined.subarray(0, held), chunk] : [chunk];
      held = 0;
    }
  }
  if (held > 0) yield [joined.subarray(0, held)];
}

/** A part's body as it goes on the wire, with its CRC32 in a trailer if checksums are on. */
export class EncodedPart {
  readonly headers: Readonly<Record<string, string>>;
  /**
   * The bytes to send. Send or copy each batch before asking for the next. Iterating never throws: if the
   * body fails, `onFailure` is called, and it must abort the request.
   */
  readonly batches: AsyncIterable<Uint8Array[]>;
  /** Whether the body was read to its end. */
  isSent = false;
  readonly #length: number;
  readonly #hasChecksum: boolean;
  readonly #md5: Hash | undefined;
  #position = 0;
  #crc = 0;

  constructor(part: {
    length: number;
    body: AsyncIterable<Uint8Array>;
    hasChecksum: boolean;
    /** Computes an MD5 in place of the checksum, to compare with the ETag. */
    hasMd5: boolean;
    signal: AbortSignal;
    onFailure(error: unknown): void;
  }) {
    const { length, hasChecksum } = part;
    this.#length = length;
    this.#hasChecksum = hasChecksum;
    this.#md5 = part.hasMd5 ? createHash("md5") : undefined;
    this.headers = hasChecksum
      ? {
          "content-encoding": "aws-chunked",
          "content-length": String(framedLength(length)),
          "x-amz-content-sha256": "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
          "x-amz-decoded-content-length": String(length),
          "x-amz-sdk-checksum-algorithm": "CRC32",
          "x-amz-trailer": "x-amz-checksum-crc32",
        }
      : { "content-length": String(length), "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };
    this.batches = this.#encode(withExactLength(length, part.body, part.signal), part.onFailure);
  }

  get checksum(): string | undefined {
    return this.#hasChecksum ? formatCrc(this.#crc) : undefined;
  }

  get md5(): string | undefined {
    return this.#md5?.copy().digest("hex");
  }

  async *#encode(
    chunks: AsyncIterable<Uint8Array>,
    onFailure: (error: unknown) => void,
  ): AsyncGenerator<Uint8Array[]> {
    // Hold back the last byte until the body has ended without an error. The store keeps any part that
    // arrives whole, even if our digest check then fails.
    let last: Uint8Array[] = [];
    try {
      for await (const batch of coalesced(chunks)) {
        const pieces: Uint8Array[] = [];
        for (const chunk of batch) {
          const isLast = this.#position + chunk.length === this.#length;
          pieces.push(...this.#frame(isLast ? chunk.subarray(0, -1) : chunk));
          if (isLast) last = this.#frame(Uint8Array.from(chunk.subarray(-1)));
        }
        yield pieces;
      }
    } catch (error) {
      return onFailure(error);
    }
    this.isSent = true;
    yield this.#hasChecksum ? [...last, Buffer.from(trailer(this.#crc))] : last;
  }

  #frame(chunk: Uint8Array): Uint8Array[] {
    if (!this.#hasChecksum) {
      this.#md5?.update(chunk);
      this.#position += chunk.length;
      return [chunk];
    }
    this.#crc = crc32(chunk, this.#crc);
    const pieces: Uint8Array[] = [];
    for (let offset = 0; offset < chunk.length; ) {
      const filled = this.#position % FRAME_BYTES;
      const room = Math.min(FRAME_BYTES - filled, this.#length - this.#position);
      const piece = chunk.subarray(offset, offset + room);
      if (filled === 0) pieces.push(Buffer.from(frameHead(room)));
      pieces.push(piece);
      if (piece.length === room) pieces.push(CRLF);
      offset += piece.length;
      this.#position += piece.length;
    }
    return pieces;
  }
}
