/**
 * A registry and a queue in one SQLite file.
 * @module
 */
export type { NewWorkItem } from "../../shared/work-items.js";
export { DatabaseError, SqliteDatabase } from "./database.js";
export { SqliteQueue, type SqliteQueueOptions } from "./queue.js";
export type { ObjectChange } from "./record.js";
export { SqliteRegistry, type SqliteRegistryOptions } from "./registry.js";
export type { ObjectSummary } from "./rows.js";
export type { SqliteWorkItems } from "./work-items.js";
