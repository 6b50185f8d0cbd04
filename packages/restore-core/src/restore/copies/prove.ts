import type { Algorithm, Digests } from "@bagback/bagit-stream";
import { mismatchOf } from "../../copy/mismatch.js";
import { readCopy } from "../../copy/reading.js";
import type { Context } from "../context.js";
import { CopyChoice, type Ledger } from "./choice.js";
import { algorithmsFor, type StoredFile } from "./stored-file.js";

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
      const mismatch = mismatchOf(file.digests, digests);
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
  return size <= capacity.windowBytes / 2;
}
