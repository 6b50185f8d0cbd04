import type { RestorationStatus } from "../../../ports/snapshot/types.js";
import { DAY } from "../../../shared/time.js";
import { discardDirectory } from "../context.js";
import { restorationPath } from "../formats/layout.js";
import { restoreComplete, restoreExpired } from "../notices.js";
import type { Next } from "../run.js";
import { isStillPreserved } from "../still-preserved.js";
import { type RestorationRun, verifyFiles, verifyManifests } from "./checks.js";
import { abortCopies, fill, verifyDestination, withdraw } from "./destination.js";

type Step = (run: RestorationRun) => Promise<Next>;

const leadingTo =
  (status: RestorationStatus, work?: (run: RestorationRun) => Promise<void>): Step =>
  async (run) => {
    await work?.(run);
    return run.advance({ status });
  };

async function retrieve(run: RestorationRun): Promise<Next> {
  const { preservation, bridge } = run.context;
  const { id, snapshotId, handedOver } = run.record;
  const path = restorationPath(id);
  if (!handedOver) {
    await bridge.makeFolder?.(path);
    await preservation.restoreSnapshot(snapshotId, path, run.call);
    await run.save({ handedOver: true });
  }
  if ((await preservation.restoreStatus(snapshotId, path, run.call)) === "pending") return run.poll();
  return run.advance({ status: "STORAGE_RETRIEVAL_COMPLETE" });
}

/** The days count from the end of the restore, and we remove the items ourselves, so none goes early. */
async function cleanUp(run: RestorationRun): Promise<Next> {
  const { id, expires } = run.record;
  await discardDirectory(run.context, run.io, restorationPath(id));
  const endDate = run.now;
  const expirationDate = expires ? endDate + run.context.daysToExpireRestore * DAY : undefined;
  return run.advance(
    { status: "RESTORATION_COMPLETE", endDate, expirationDate, holdsSpace: expires },
    restoreComplete,
  );
}

async function expire(run: RestorationRun): Promise<Next> {
  const { expirationDate } = run.record;
  if (expirationDate === undefined) return "rest";
  if (run.now < expirationDate) return { wakeAt: expirationDate };
  if (await isStillPreserved(run)) await withdraw(run);
  return run.advance({ status: "RESTORATION_EXPIRED", holdsSpace: false }, restoreExpired);
}

async function undo(run: RestorationRun): Promise<Next> {
  await discardDirectory(run.context, run.io, restorationPath(run.record.id));
  if (run.record.filling) {
    await abortCopies(run);
    await withdraw(run);
  }
  await run.save({ holdsSpace: false, filling: false });
  return "rest";
}

/** What there is to do in each status. Each step may be repeated from its start. */
export const RESTORATION_STEPS: Record<RestorationStatus, Step> = {
  RETRIEVING_FROM_STORAGE: retrieve,
  STORAGE_RETRIEVAL_COMPLETE: leadingTo("VERIFYING_RETRIEVED_CONTENT"),
  VERIFYING_RETRIEVED_CONTENT: leadingTo("VERIFYING_SNAPSHOT_REPO_AGAINST_MANIFEST", verifyFiles),
  VERIFYING_SNAPSHOT_REPO_AGAINST_MANIFEST: leadingTo("TRANSFERRING_TO_DURACLOUD", verifyManifests),
  TRANSFERRING_TO_DURACLOUD: leadingTo("TRANSFER_TO_DURACLOUD_COMPLETE", fill),
  TRANSFER_TO_DURACLOUD_COMPLETE: leadingTo("VERIFYING_TRANSFERRED_CONTENT"),
  VERIFYING_TRANSFERRED_CONTENT: leadingTo("CLEANING_UP", verifyDestination),
  CLEANING_UP: cleanUp,
  RESTORATION_COMPLETE: expire,
  RESTORATION_EXPIRED: async () => "rest",
  ERROR: async () => "rest",
  CANCELLED: undo,
};
