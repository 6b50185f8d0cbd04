/**
 * A registry and a queue in one SQLite file.
 * @module
 */
export type { ObjectSummary } from "../../ports/registry.js";
export type { ObjectChange } from "../../ports/registry-writer.js";
export type { NewWorkItem } from "../../shared/work-items.js";
export { type Database, DatabaseError, type DatabaseKind } from "./database.js";
export {
  SqlQueue,
  /** @deprecated Use `SqlQueue`. */
  SqlQueue as SqliteQueue,
  type SqlQueueOptions,
  /** @deprecated Use `SqlQueueOptions`. */
  type SqlQueueOptions as SqliteQueueOptions,
} from "./queue.js";
export {
  SqlRegistry,
  /** @deprecated Use `SqlRegistry`. */
  SqlRegistry as SqliteRegistry,
  type SqlRegistryOptions,
  /** @deprecated Use `SqlRegistryOptions`. */
  type SqlRegistryOptions as SqliteRegistryOptions,
} from "./registry.js";
export { SqliteDatabase } from "./sqlite/database.js";
export type {
  SqlWorkItems,
  /** @deprecated Use `SqlWorkItems`. */
  SqlWorkItems as SqliteWorkItems,
} from "./work-items.js";
