/**
 * The embedded archive: a registry, a queue and preservation storage in one folder.
 * @module
 */

export * from "./accounts/index.js";
export { Archive, type ArchiveOptions, type CleanReport } from "./archive.js";
export type { DeleteResult } from "./delete.js";
export type * from "./deposit/options.js";
export { ArchiveError, type ArchiveErrorCode, InvalidBagError } from "./errors.js";
export type { Placement } from "./folder.js";
export type { Holding } from "./holding.js";
export type { RebuildOptions, RebuildReport, RebuildWarning, UnplacedObject } from "./rebuild/report.js";
export * from "./recovery/index.js";
export type { ArchiveRequestOptions, ArchiveRestoreOptions } from "./restoring.js";
export { type BucketPlace, type FolderPlace, type Place, parsePlace } from "./settings/place.js";
export type { ArchiveSettings, StoreSettings } from "./settings/settings.js";
export * from "./snapshot/index.js";
export type { StrayCount } from "./strays.js";
