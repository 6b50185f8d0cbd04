import { SnapshotError } from "../../ports/snapshot/errors.js";
import type { JobRecord } from "../../ports/snapshot/records.js";
import type { JobAttempt } from "./attempt.js";

/**
 * Asks the nodes whether they still have the snapshot. Call it before each removal: days may have passed,
 * and the copy to be removed may be the last. An outside system cannot be asked, so it is trusted.
 */
export async function isStillPreserved(attempt: JobAttempt<JobRecord>): Promise<boolean> {
  const { preservation } = attempt.context;
  try {
    if (!preservation.callsBack) await preservation.snapshotStatus(attempt.record.snapshotId, attempt.call);
    return true;
  } catch (error) {
    if (!(error instanceof SnapshotError && error.code === "DAMAGED")) throw error;
    attempt.warn(`${error.message} So nothing more was removed.`);
    return false;
  }
}
