import { SnapshotError } from "../../ports/snapshot/errors.js";
import type { JobRecord } from "../../ports/snapshot/records.js";
import type { JobAttempt } from "./attempt.js";

/** Days can pass before a copy is removed, and it may be the last by then. So each try asks again. */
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
