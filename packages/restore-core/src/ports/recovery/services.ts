import type { CallOptions } from "../storage.js";

/**
 * Turns a compressed package into a plain tar. It throws an error with the code `INVALID_PACKAGE`
 * if the bytes cannot be unpacked, and `PROGRAM_MISSING` before it reads any.
 */
export type Unpacker = (
  bytes: AsyncIterable<Uint8Array>,
  options: CallOptions & { onMethod(compression: string): void },
) => AsyncIterable<Uint8Array>;

/** Posts JSON, and resolves to the reply's `message`. It throws unless the receiver took it. */
export type JsonPoster = (
  target: { url: string; username?: string; password?: string },
  body: unknown,
  options: CallOptions,
) => Promise<string | undefined>;
