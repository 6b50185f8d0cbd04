import { isStorageError, StorageError } from "../../ports/errors.js";
import { silentLog } from "../../ports/runtime.js";
import { copyObject } from "../copy/copy.js";
import { Mismatch } from "../copy/mismatch.js";
import type { ObjectAddress } from "../copy/reading.js";
import { CopyChoice, FaultLog, type ReadableCopy, type ReplicaContext } from "./choice.js";
import { prove } from "./prove.js";
import type { StoredFile } from "./stored-file.js";

/** A copy that could not supply the file, and why. */
export interface FailedCopy {
  source: ReadableCopy;
  error: Mismatch | StorageError;
}

/** Whether the source of a failed transfer reads whole and good, so that the destination was at fault. */
async function isDestinationAtFault(
  context: ReplicaContext,
  file: StoredFile,
  { source, error }: FailedCopy,
): Promise<boolean> {
  if (error instanceof Mismatch || isStorageError(error, "NOT_FOUND", "COLD")) return false;
  const quietly = { ...context, patienceMs: 0, log: silentLog, downStores: new Set<string>() };
  return prove(quietly, { ...file, copies: [source] }, new FaultLog()).then(
    () => true,
    () => false,
  );
}

/**
 * Copies a file to `to` from the first of its copies that matches its digests. It throws the
 * destination's errors, and returns those of the copies, so the caller decides whether to thaw,
 * wait or give up when `copied` is false.
 */
export async function copyWithFallback(
  context: ReplicaContext,
  file: StoredFile,
  to: ObjectAddress,
): Promise<{ copied: boolean; failed: FailedCopy[] }> {
  const failed: FailedCopy[] = [];
  for (const choice = new CopyChoice(context, file, new FaultLog()); choice.hasNext(); ) {
    const source = choice.next();
    // A store that is known to be down gets only the fewest retries.
    const io = context.downStores.has(source.store) ? { ...context, patienceMs: 0 } : context;
    try {
      await copyObject(io, { from: source, to, size: file.size, digests: file.digests });
      return { copied: true, failed };
    } catch (error) {
      if (!(error instanceof Mismatch || error instanceof StorageError)) throw error;
      if (await isDestinationAtFault(context, file, { source, error })) throw error;
      choice.recordFailure(source, error, { final: true });
      failed.push({ source, error });
    }
  }
  return { copied: false, failed };
}
