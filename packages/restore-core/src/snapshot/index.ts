/**
 * Snapshots whole spaces, and restores them. This entry is pure: records, storage and clock are handed in.
 * @module
 */
export type { OutboxEntry, OutboxMessage, OutboxQuery, OutboxStore } from "../outbox/types.js";
export type * from "./api.js";
export { SnapshotError, type SnapshotErrorCode } from "./errors.js";
export { type HistoryEvent, parseHistoryEvent } from "./history.js";
export type * from "./ports.js";
export type {
  ItemRecord,
  JobRecord,
  JobState,
  ProvenFile,
  RestorationRecord,
  SnapshotRecord,
  SpaceAddress,
} from "./records.js";
export { createSnapshots } from "./snapshots.js";
export { hasFailed, isCancellable, isPreserved } from "./statuses.js";
export * from "./types.js";
