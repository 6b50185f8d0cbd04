/**
 * In-memory implementations of every port, and the contract suites that check any implementation.
 * @module
 */

export type { NewWorkItem } from "../shared/work-items.js";
export type { ContractCase, Subject } from "./contracts/cases.js";
export { type QueueSubject, queueContract } from "./contracts/queue.js";
export type { HeldObject, HeldRecords, RecordsOptions } from "./contracts/records.js";
export { type RegistrySubject, registryContract } from "./contracts/registry.js";
export { type RegistryWriterSubject, registryWriterContract } from "./contracts/registry-writer.js";
export { storageContract } from "./contracts/storage.js";
export type { StorageSubject } from "./contracts/storage-subject.js";
export { type WorkItemSubject, workItemContract } from "./contracts/work-items.js";
export { FakeClock } from "./fake-clock.js";
export { MemoryQueue } from "./memory-queue.js";
export { MemoryRegistry, type MemoryRegistryOptions } from "./memory-registry.js";
export { MemoryRegistryWriter } from "./memory-registry-writer.js";
export { MemoryStorage, type MemoryStorageOptions } from "./memory-storage.js";
export { type SeedOptions, seedObject } from "./seed-object.js";
