import { type HashEngine, hashBytes } from "@bagback/bagit-stream";
import { concat as concatCopying } from "@bagback/bagit-stream/bytes";

export const MiB: number = 1024 * 1024;
export const GiB: number = 1024 * MiB;

const encoder = new TextEncoder();
const decoder = new TextDecoder();

export const utf8 = (text: string): Uint8Array => encoder.encode(text);
export const fromUtf8 = (bytes: Uint8Array): string => decoder.decode(bytes);

/** Joins chunks. A single chunk is returned as it is, without copying. */
export function concat(chunks: readonly Uint8Array[]): Uint8Array {
  return chunks.length === 1 ? (chunks[0] as Uint8Array) : concatCopying(chunks);
}

/** Returns a function that copies each chunk it is given into the next free bytes of `buffers`. */
export function scatterInto(buffers: readonly Uint8Array[]): (chunk: Uint8Array) => void {
  let index = 0;
  let offset = 0;
  return (chunk) => {
    for (let copied = 0; copied < chunk.length; ) {
      const buffer = buffers[index] as Uint8Array;
      const length = Math.min(chunk.length - copied, buffer.length - offset);
      buffer.set(length === chunk.length ? chunk : chunk.subarray(copied, copied + length), offset);
      copied += length;
      offset += length;
      if (offset < buffer.length) continue;
      index += 1;
      offset = 0;
    }
  };
}

export async function sha256(hashing: HashEngine, text: string): Promise<string> {
  return (await hashBytes(hashing, ["sha256"], utf8(text))).sha256 as string;
}
