/**
 * In-memory implementations of every port, and the contract suites that check any implementation.
 * @module
 */
export { FakeClock } from "./fake-clock.js";
export { MemoryQueue } from "./memory-queue.js";
export { MemoryRegistry, type MemoryRegistryOptions, type NewWorkItem } from "./memory-registry.js";
export { MemoryStorage, type MemoryStorageOptions } from "./memory-storage.js";
export { type SeedOptions, seedObject } from "./seed-object.js";
