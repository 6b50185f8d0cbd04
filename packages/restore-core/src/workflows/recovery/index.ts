/**
 * Recovers damaged Archivematica packages. This entry is pure: records, storage and clock are handed in.
 * @module
 */
export type { OutboxEntry, OutboxMessage, OutboxQuery, OutboxStore } from "../../ports/outbox.js";
export { RecoveryError, type RecoveryErrorCode } from "../../ports/recovery/errors.js";
export type { FolderAccess, RecoveryLocation } from "../../ports/recovery/locations.js";
export type { JsonPoster, Unpacker } from "../../ports/recovery/services.js";
export type { PackageChange, RecoveryStore } from "../../ports/recovery/store.js";
export type * from "../../ports/recovery/types.js";
export type { NewPackage } from "./add.js";
export type { Adoption } from "./adopt.js";
export { fullPathOf } from "./names.js";
export type { RecoveryOptions } from "./options.js";
export { createRecovery, type Recovery } from "./recovery.js";
