// What a job's status allows.
import type { SnapshotRecord } from "../../ports/snapshot/records.js";
import type { RestorationStatus, SnapshotStatus } from "../../ports/snapshot/types.js";

const NOT_CANCELLABLE: readonly (SnapshotStatus | RestorationStatus)[] = [
  "CLEANING_UP",
  "SNAPSHOT_COMPLETE",
  "RESTORATION_COMPLETE",
  "RESTORATION_EXPIRED",
  "CANCELLED",
];

/** Whether a snapshot or a restoration has stopped on a fault, and so can be restarted. */
export function hasFailed({ status }: { status: SnapshotStatus | RestorationStatus }): boolean {
  return status === "ERROR" || status === "FAILED_TO_TRANSFER_FROM_DURACLOUD";
}

/** Whether a snapshot or a restoration can still be cancelled. */
export function isCancellable({ status }: { status: SnapshotStatus | RestorationStatus }): boolean {
  return !NOT_CANCELLABLE.includes(status);
}

/** Whether a snapshot can be restored. Its space may still be emptying. */
export function isPreserved({ status }: { status: SnapshotStatus }): boolean {
  return status === "CLEANING_UP" || status === "SNAPSHOT_COMPLETE";
}

/** Whether a snapshot was imported without its content, so that nothing shows it to be preserved. */
export const isMetadataOnly = ({ error }: Pick<SnapshotRecord, "error">): boolean =>
  error?.code === "METADATA_ONLY";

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
