/**
 * Verified, streaming restores. This entry is pure: storage, registry, queue and clock are handed in.
 * @module
 */
export {
  BagbackError,
  QueueError,
  RegistryError,
  type RegistryErrorCode,
  RestoreError,
  type RestoreErrorCode,
  StorageError,
  type StorageErrorCode,
} from "./errors.js";
export { type Outcome, verdictOf } from "./outcome.js";
export type * from "./ports/queue.js";
export type * from "./ports/registry.js";
export type { Clock, Log, ProcessId, Runtime } from "./ports/runtime.js";
export type * from "./ports/storage.js";
export type * from "./ports/work-items.js";
export { Capacity, type CapacityOptions } from "./restore/capacity.js";
export { cleanJobs } from "./restore/clean.js";
export {
  AwaitingThawError,
  DamageError,
  NoSuchRecordError,
} from "./restore/errors.js";
export type * from "./restore/options.js";
export { previewRestore } from "./restore/preview.js";
export { restoreBag, restoreFile } from "./restore/restore.js";
export type * from "./restore/results.js";
export { verifyRestore } from "./restore/verify.js";
export { Settings, SettingsError } from "./settings/settings.js";
export type { Tuning } from "./settings/tuning.js";
export { parseDuration } from "./settings/units.js";
export type * from "./worker/options.js";
export { tuningFrom } from "./worker/variables.js";
export { createWorker } from "./worker/worker.js";
