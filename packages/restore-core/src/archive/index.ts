/**
 * The embedded archive: a registry, a queue and preservation storage in one folder.
 * @module
 */

export * from "../backends/accounts/index.js";
export { SqliteCatalogue } from "../backends/sql/catalogue.js";
export { SqliteRecoveryStore } from "../backends/sql/recovery-store.js";
export { ArchiveError, type ArchiveErrorCode, InvalidBagError } from "../shared/archive-errors.js";
export type { Holding } from "../shared/holding.js";
export type { ArchiveSettings, StoreSettings } from "../shared/settings/archive.js";
export { type BucketPlace, type FolderPlace, type Place, parsePlace } from "../shared/settings/place.js";
export type { SnapshotSettings, SpaceStoreSettings } from "../shared/settings/snapshots.js";
export type { DeleteResult } from "../workflows/deposit/delete.js";
export type * from "../workflows/deposit/options.js";
export type {
  RebuildOptions,
  RebuildReport,
  RebuildWarning,
  UnplacedObject,
} from "../workflows/deposit/rebuild/report.js";
export type { StrayCount } from "../workflows/deposit/strays.js";
export type { ArchiveRequestOptions, ArchiveRestoreOptions } from "../workflows/restore/wait-for-thaw.js";
export { Archive, type ArchiveOptions, type CleanReport } from "./archive.js";
export type { Placement } from "./folder.js";
export {
  type AdoptStoreOptions,
  type ArchiveRecovery,
  type ArchiveRecoveryOptions,
  openRecovery,
} from "./recovery.js";
export { type ArchiveSnapshots, openArchiveFor, openSnapshots } from "./snapshots.js";
