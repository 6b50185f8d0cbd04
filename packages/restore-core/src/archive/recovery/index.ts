export {
  type AdoptStoreOptions,
  type ArchiveRecovery,
  type ArchiveRecoveryOptions,
  openRecovery,
} from "./archive-recovery.js";
export { SqliteRecoveryStore } from "./store.js";
