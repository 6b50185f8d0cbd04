import type { Algorithm, Digests } from "@bagback/bagit-stream";
import { mismatchOf } from "../../../shared/copy/mismatch.js";
import { readCopy } from "../../../shared/copy/reading.js";
import type { RestoreContext } from "../context.js";
import { CopyChoice, type Ledger } from "./choice.js";
import { algorithmsFor, type StoredFile } from "./stored-file.js";

/** Copies chunks into consecutive places. */
function filler(places: readonly Uint8Array[]): (chunk: Uint8Array) => void {
  let [index, offset] = [0, 0];
  return (chunk) => {
    for (let copied = 0; copied < chunk.length; ) {
      const place = places[index] as Uint8Array;
      const length = Math.min(chunk.length - copied, place.length - offset);
      place.set(length === chunk.length ? chunk : chunk.subarray(copied, copied + length), offset);
      copied += length;
      offset += length;
      if (offset === place.length) [index, offset] = [index + 1, 0];
    }
  };
}

/**
 * Reads a whole file, trying one copy after another until its bytes match the registry. It gives the
 * recorded digests and those of `algorithms`, and leaves the bytes in the places that `into` names.
 */
export async function prove(
  context: RestoreContext,
  file: StoredFile,
  ledger: Ledger,
  { into, algorithms = [] }: { into?: readonly Uint8Array[]; algorithms?: readonly Algorithm[] } = {},
): Promise<Digests> {
  const { size } = file;
  for (const choice = new CopyChoice(context, file, ledger); ; ) {
    const source = choice.next();
    const hasher = await context.runtime.hashing.start(algorithmsFor(file, algorithms), { size });
    const keep = into && filler(into);
    try {
      for await (const chunk of readCopy(context, source, { size, start: 0, end: size, borrow: true })) {
        keep?.(chunk);
        await hasher.update(chunk);
      }
      const digests = await hasher.digest();
      const mismatch = mismatchOf(file.digests, digests);
      if (mismatch) throw mismatch;
      choice.acquit(source);
      return digests;
    } catch (error) {
      choice.blame(source, error);
    } finally {
      hasher.discard();
    }
  }
}

/** The bytes of a file, from a good copy. */
export async function readProven(
  context: RestoreContext,
  file: StoredFile,
  ledger: Ledger,
): Promise<Uint8Array> {
  const bytes = new Uint8Array(file.size);
  await prove(context, file, ledger, { into: [bytes] });
  return bytes;
}

/** Whether a file is small enough to be fetched whole, ahead of its turn. */
export function isSmall({ capacity }: RestoreContext, { size }: { size: number }): boolean {
  return size <= capacity.windowBytes / 2;
}
