/**
 * Snapshots whole spaces, and restores them. This entry is pure: records, storage and clock are handed in.
 * @module
 */
export type { OutboxEntry, OutboxMessage, OutboxQuery, OutboxStore } from "../../ports/outbox.js";
export type * from "../../ports/snapshot/catalogue.js";
export { SnapshotError, type SnapshotErrorCode } from "../../ports/snapshot/errors.js";
export type * from "../../ports/snapshot/preservation.js";
export type {
  ItemRecord,
  JobRecord,
  JobState,
  ProvenFile,
  RestorationRecord,
  SnapshotRecord,
  SpaceAddress,
} from "../../ports/snapshot/records.js";
export type * from "../../ports/snapshot/spaces.js";
export * from "../../ports/snapshot/types.js";
export type * from "./api.js";
export { type HistoryEvent, parseHistoryEvent } from "./history.js";
export type { SnapshotOptions } from "./options.js";
export { createSnapshots } from "./snapshots.js";
export { hasFailed, isCancellable, isPreserved } from "./statuses.js";
