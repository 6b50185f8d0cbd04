// Restoring a snapshot. The job's status says which step is next, and a step is repeated from its start
// after a crash.
//
// 1. Have the preservation system put the snapshot's files in bridge storage, and wait until it has.
// 2. Check every file, and then both manifests, against the catalogue (checks.ts).
// 3. Copy the items into the destination, which must be empty, and read them back (destination.ts).
// 4. Remove the copy in bridge storage, and mail the requester.
// 5. If the restore expires, wait for that date and then remove the items that are still unchanged.
//
// A failure in steps 1 to 3 waits for a restart. Cancelling removes what has been restored so far.

import type { RestorationStatus } from "../../../ports/snapshot/types.js";
import { DAY } from "../../../shared/time.js";
import type { StepResult } from "../attempt.js";
import { discardDirectory } from "../context.js";
import { restorationPath } from "../formats/layout.js";
import { restoreComplete, restoreExpired } from "../notifications.js";
import { isStillPreserved } from "../still-preserved.js";
import { type RestorationAttempt, verifyFiles, verifyManifests } from "./checks.js";
import { abortCopies, copyToDestination, removeRestoredItems, verifyDestination } from "./destination.js";

type Step = (attempt: RestorationAttempt) => Promise<StepResult>;

const stepTo =
  (status: RestorationStatus, work?: (attempt: RestorationAttempt) => Promise<void>): Step =>
  async (attempt) => {
    await work?.(attempt);
    return attempt.advance({ status });
  };

async function retrieve(attempt: RestorationAttempt): Promise<StepResult> {
  const { preservation, bridge } = attempt.context;
  const { id, snapshotId, handedOver } = attempt.record;
  const path = restorationPath(id);
  if (!handedOver) {
    await bridge.makeFolder?.(path);
    await preservation.restoreSnapshot(snapshotId, path, attempt.call);
    await attempt.save({ handedOver: true });
  }
  if ((await preservation.restoreStatus(snapshotId, path, attempt.call)) === "pending") return attempt.poll();
  return attempt.advance({ status: "STORAGE_RETRIEVAL_COMPLETE" });
}

/** The days count from the end of the restore, and we remove the items ourselves, so none goes early. */
async function cleanUp(attempt: RestorationAttempt): Promise<StepResult> {
  const { id, expires } = attempt.record;
  await discardDirectory(attempt.context, attempt.io, restorationPath(id));
  const endDate = attempt.now;
  const expirationDate = expires ? endDate + attempt.context.daysToExpireRestore * DAY : undefined;
  return attempt.advance(
    { status: "RESTORATION_COMPLETE", endDate, expirationDate, holdsSpace: expires },
    restoreComplete,
  );
}

async function expire(attempt: RestorationAttempt): Promise<StepResult> {
  const { expirationDate } = attempt.record;
  if (expirationDate === undefined) return "idle";
  if (attempt.now < expirationDate) return { wakeAt: expirationDate };
  if (await isStillPreserved(attempt)) await removeRestoredItems(attempt);
  return attempt.advance({ status: "RESTORATION_EXPIRED", holdsSpace: false }, restoreExpired);
}

async function cleanUpCancelled(attempt: RestorationAttempt): Promise<StepResult> {
  await discardDirectory(attempt.context, attempt.io, restorationPath(attempt.record.id));
  if (attempt.record.filling) {
    await abortCopies(attempt);
    await removeRestoredItems(attempt);
  }
  await attempt.save({ holdsSpace: false, filling: false });
  return "idle";
}

/** What there is to do in each status. Each step may be repeated from its start. */
export const RESTORATION_STEPS: Record<RestorationStatus, Step> = {
  RETRIEVING_FROM_STORAGE: retrieve,
  STORAGE_RETRIEVAL_COMPLETE: stepTo("VERIFYING_RETRIEVED_CONTENT"),
  VERIFYING_RETRIEVED_CONTENT: stepTo("VERIFYING_SNAPSHOT_REPO_AGAINST_MANIFEST", verifyFiles),
  VERIFYING_SNAPSHOT_REPO_AGAINST_MANIFEST: stepTo("TRANSFERRING_TO_DURACLOUD", verifyManifests),
  TRANSFERRING_TO_DURACLOUD: stepTo("TRANSFER_TO_DURACLOUD_COMPLETE", copyToDestination),
  TRANSFER_TO_DURACLOUD_COMPLETE: stepTo("VERIFYING_TRANSFERRED_CONTENT"),
  VERIFYING_TRANSFERRED_CONTENT: stepTo("CLEANING_UP", verifyDestination),
  CLEANING_UP: cleanUp,
  RESTORATION_COMPLETE: expire,
  RESTORATION_EXPIRED: async () => "idle",
  ERROR: async () => "idle",
  CANCELLED: cleanUpCancelled,
};
