// Creating a snapshot. The job's status says which step is next, and a step is repeated from its start
// after a crash.
//
// 1. TRANSFERRING_FROM_DURACLOUD: if the space is to be emptied, lock it (protection.ts). List its items
//    (plan.ts), copy them to bridge storage, read them back and write the manifests (transfer.ts).
// 2. REPLICATING_TO_STORAGE: hand the staged copy to the preservation system, and wait until that reports
//    it preserved. Bagback's own system writes and verifies a bag on each node (../nodes.ts).
// 3. CLEANING_UP: remove the staged copy. If asked to, remove from the space the items that the snapshot
//    holds unchanged (clear.ts). Unlock the space.
//
// A failure in step 1 or 2 unlocks the space and waits for a restart. Cancelling also removes the copies.

import { isStorageError } from "../../../ports/errors.js";
import type { SnapshotRecord } from "../../../ports/snapshot/records.js";
import type { SnapshotStatus } from "../../../ports/snapshot/types.js";
import { Mismatch } from "../../../shared/copy/mismatch.js";
import type { StepResult } from "../attempt.js";
import { discardDirectory } from "../context.js";
import { metadataPath, stagingPath } from "../formats/layout.js";
import { snapshotComplete, snapshotPreserved, snapshotStaged } from "../notifications.js";
import { copyVerified, findDamage } from "../objects.js";
import { isStillPreserved } from "../still-preserved.js";
import { clearSpace } from "./clear.js";
import { isLocked, protectSpace, releaseSpace, type SnapshotAttempt } from "./protection.js";
import { Transfer } from "./transfer.js";

const UNLOCKED =
  "The store cannot make this space read-only. Changes to it are looked for, and what has changed is not removed.";

/** What changes when preservation is confirmed. */
export function preservedChanges(
  record: SnapshotRecord,
  ids: readonly string[],
  now: number,
): Partial<SnapshotRecord> {
  return {
    status: "CLEANING_UP",
    preservedAt: now,
    alternateIds: [...new Set([...record.alternateIds, ...ids])],
  };
}

async function transfer(attempt: SnapshotAttempt): Promise<StepResult> {
  const { clearSource } = attempt.record;
  if (clearSource) await protectSpace(attempt);
  const staged = await new Transfer(attempt).perform();
  // Test the lock again now, because a new bucket policy takes a moment to take effect.
  const locked = clearSource && (await isLocked(attempt));
  if (clearSource && !locked) attempt.warn(UNLOCKED);
  return attempt.advance(
    { ...staged, locked, status: "REPLICATING_TO_STORAGE", handedOver: false },
    snapshotStaged,
  );
}

async function awaitPreservation(attempt: SnapshotAttempt): Promise<StepResult> {
  const { preservation } = attempt.context;
  const { id, handedOver } = attempt.record;
  if (!handedOver) await preservation.storeSnapshot(id, stagingPath(id), attempt.call);
  const answer = await preservation.snapshotStatus(id, attempt.call);
  if (answer.status === "preserved") {
    return attempt.advance(
      preservedChanges(attempt.record, answer.alternateIds, attempt.now),
      snapshotPreserved,
    );
  }
  await attempt.save({ handedOver: true });
  return attempt.poll();
}

/** Copies the four metadata files to where they stay once the staged copy is removed. */
async function keepMetadata(attempt: SnapshotAttempt): Promise<void> {
  const { backend } = attempt.context.bridge;
  const { id, files } = attempt.record;
  for (const file of files) {
    const to = { backend, key: metadataPath(id) + file.path };
    if (!(await findDamage(attempt.io, to, file))) continue;
    await copyVerified(attempt.io, { backend, key: stagingPath(id) + file.path }, to, file).catch((error) => {
      // An outside system may have moved or rewritten the file. The catalogue has the same facts, so go on.
      if (!(error instanceof Mismatch) && !isStorageError(error, "NOT_FOUND")) throw error;
      attempt.warn(
        `${file.path} was no longer in bridge storage as it was written, so no copy is kept there.`,
      );
    });
  }
}

async function clearStaging(attempt: SnapshotAttempt): Promise<void> {
  if (attempt.record.stagingCleared) return;
  await keepMetadata(attempt);
  await discardDirectory(attempt.context, attempt.io, stagingPath(attempt.record.id));
  await attempt.save({ stagingCleared: true });
}

async function cleanUp(attempt: SnapshotAttempt): Promise<StepResult> {
  if (await isStillPreserved(attempt)) {
    await clearStaging(attempt);
    if (attempt.record.touched && !(await clearSpace(attempt))) return attempt.poll();
  }
  await releaseSpace(attempt);
  return attempt.advance(
    { status: "SNAPSHOT_COMPLETE", endDate: attempt.now, holdsSpace: false },
    snapshotComplete,
  );
}

/** Unlocks the space after a failure, so that people can fix the cause. */
async function unlockAfterFailure(attempt: SnapshotAttempt): Promise<StepResult> {
  await releaseSpace(attempt);
  return "idle";
}

async function cleanUpCancelled(attempt: SnapshotAttempt): Promise<StepResult> {
  const { id, files } = attempt.record;
  await releaseSpace(attempt);
  await discardDirectory(attempt.context, attempt.io, stagingPath(id));
  if (files.length > 0) await attempt.context.preservation.discard?.(id, attempt.call);
  await attempt.changeItems({ drop: "all" });
  await attempt.save({ holdsSpace: false });
  return "idle";
}

/** What there is to do in each status. Each step may be repeated from its start. */
export const SNAPSHOT_STEPS: Record<SnapshotStatus, (attempt: SnapshotAttempt) => Promise<StepResult>> = {
  INITIALIZED: (attempt) => attempt.advance({ status: "TRANSFERRING_FROM_DURACLOUD" }),
  TRANSFERRING_FROM_DURACLOUD: transfer,
  REPLICATING_TO_STORAGE: awaitPreservation,
  CLEANING_UP: cleanUp,
  SNAPSHOT_COMPLETE: async () => "idle",
  FAILED_TO_TRANSFER_FROM_DURACLOUD: unlockAfterFailure,
  ERROR: unlockAfterFailure,
  CANCELLED: cleanUpCancelled,
};
