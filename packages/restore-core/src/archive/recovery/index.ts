export {
  type AdoptStoreOptions,
  ArchiveRecovery,
  type ArchiveRecoveryOptions,
  openRecovery,
} from "./archive-recovery.js";
export { SqliteRecoveryStore } from "./store.js";
