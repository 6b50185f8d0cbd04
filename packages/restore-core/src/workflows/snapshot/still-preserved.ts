import { SnapshotError } from "../../ports/snapshot/errors.js";
import type { JobRecord } from "../../ports/snapshot/records.js";
import type { Run } from "./run.js";

/** Days can pass before a copy is removed, and it may be the last by then. So each try asks again. */
export async function isStillPreserved(run: Run<JobRecord>): Promise<boolean> {
  const { preservation } = run.context;
  try {
    if (!preservation.callsBack) await preservation.snapshotStatus(run.record.snapshotId, run.call);
    return true;
  } catch (error) {
    if (!(error instanceof SnapshotError && error.code === "DAMAGED")) throw error;
    run.warn(`${error.message} So nothing more was removed.`);
    return false;
  }
}
