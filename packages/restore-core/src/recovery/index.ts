/**
 * Recovers damaged Archivematica packages. This entry is pure: records, storage and clock are handed in.
 * @module
 */
export type { OutboxEntry, OutboxMessage, OutboxQuery, OutboxStore } from "../outbox/types.js";
export type { NewPackage } from "./add.js";
export type { Adoption } from "./adopt.js";
export { RecoveryError, type RecoveryErrorCode } from "./errors.js";
export { fullPathOf } from "./names.js";
export type {
  FolderAccess,
  JsonPoster,
  PackageChange,
  RecoveryLocation,
  RecoveryOptions,
  RecoveryStore,
  Unpacker,
} from "./ports.js";
export { createRecovery, type Recovery } from "./recovery.js";
export type * from "./types.js";
