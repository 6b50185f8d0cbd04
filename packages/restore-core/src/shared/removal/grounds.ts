// The three grounds on which preserved content may be removed or overwritten. Each function checks its
// proof and throws `RemovalRefusedError` if that does not hold. Only they can make a `Ground`.

import type { Digests } from "@bagback/bagit-stream";
import { printable } from "@bagback/bagit-stream";
import { BagbackError, isStorageError, messageOf } from "../../ports/errors.js";
import type { DeletionOrder } from "../../ports/registry-writer.js";
import { forEach } from "../concurrency.js";
import { algorithmsIn, mismatchOf } from "../copy/mismatch.js";
import type { IoContext, ObjectAddress } from "../copy/reading.js";
import { measureObject } from "../copy/reading.js";
import { DAY } from "../time.js";

/** How long a job's own reading of a copy stands in for reading it again. */
const PROOF_LASTS_MS = 7 * DAY;
const WIDTH = 8;

/** The bytes stay where they are. The message says why. */
export class RemovalRefusedError extends BagbackError<"REMOVAL_REFUSED"> {
  override readonly name: string = "RemovalRefusedError";

  constructor(reason: string, options?: ErrorOptions) {
    super("REMOVAL_REFUSED", reason, options);
  }
}

declare const checked: unique symbol;

/** A reason to remove something, whose proof has been checked. */
export type Ground = ("ordered" | "another copy survives" | "never committed") & { [checked]: true };

/** Somebody ordered this very deletion, by name or by a standing order. */
export function wasOrdered(order: DeletionOrder | undefined): Ground {
  if (!order?.givenBy || !order.approvedBy)
    throw new RemovalRefusedError("No order to delete it is on record.");
  return "ordered" as Ground;
}

/** A copy that is to outlive the removal, and what it must hold. */
export interface Survivor extends ObjectAddress {
  size: number;
  digests: Digests;
}

/** A reading of the survivors that this job made earlier. */
export interface EarlierProof {
  provenAt: number;
  /** Lists the survivors afresh, and says whether every one is there as it was then. */
  isUnchanged(): Promise<boolean>;
}

async function requireSound(io: IoContext, survivor: Survivor): Promise<void> {
  const algorithms = algorithmsIn(survivor.digests);
  const url = printable(survivor.backend.url(survivor.key));
  if (algorithms.length === 0) throw new RemovalRefusedError(`${url} has no digest to be checked against.`);
  try {
    const mismatch = mismatchOf(survivor.digests, (await measureObject(io, survivor, algorithms)).digests);
    if (mismatch) throw mismatch;
  } catch (cause) {
    io.signal?.throwIfAborted();
    const fault = isStorageError(cause, "COLD")
      ? "is cold, so it cannot be checked."
      : `is not good. ${messageOf(cause)}`;
    throw new RemovalRefusedError(`The other copy, ${url}, ${fault}`, { cause });
  }
}

/**
 * Another copy survives: every one of these objects is read now and matches its digests, unless this job
 * read them within seven days and they are listed unchanged. The survivors must not be what is removed.
 */
export async function anotherCopySurvives(
  io: IoContext,
  survivors: Iterable<Survivor> | AsyncIterable<Survivor>,
  earlier?: EarlierProof,
): Promise<Ground> {
  const age = earlier ? io.clock.now() - earlier.provenAt : Infinity;
  if (age >= 0 && age <= PROOF_LASTS_MS && (await earlier?.isUnchanged()))
    return "another copy survives" as Ground;
  let proven = 0;
  await forEach(survivors, { width: WIDTH, signal: io.signal }, async (survivor, signal) => {
    await requireSound({ ...io, signal }, survivor);
    proven += 1;
  });
  if (proven === 0) throw new RemovalRefusedError("There is no other copy.");
  return "another copy survives" as Ground;
}

/** What is known of keys that a job of ours reserved for itself. */
export interface Reservation {
  hasEnded: boolean;
  /** Whether a record or an inventory names the keys. */
  isCommitted: boolean;
  /** The stores that might hold such an inventory, and could not be listed just now. */
  unlistedStores: readonly string[];
}

/** The keys were reserved by a job of ours that ended without committing them. */
export function wasNeverCommitted({ hasEnded, isCommitted, unlistedStores }: Reservation): Ground {
  if (!hasEnded) throw new RemovalRefusedError("The job that wrote it may still be running.");
  if (isCommitted) throw new RemovalRefusedError("It belongs to something that was committed.");
  if (unlistedStores.length > 0)
    throw new RemovalRefusedError(
      `The store ${unlistedStores.join(", ")} could not be listed, and may say that it was committed.`,
    );
  return "never committed" as Ground;
}
