/**
 * APTrust's Registry, preservation buckets and settings.
 * @module
 */

export { type AptrustServices, aptrustServices, type KeyStyle } from "./archive/aptrust.js";
export type { RegistryConnection } from "./backends/aptrust/api.js";
export { BucketTable, type PreservationBucket } from "./backends/aptrust/buckets.js";
export type { Institution } from "./backends/aptrust/holdings.js";
export { type LogRules, logRulesFrom } from "./backends/aptrust/log-rules.js";
export { AptrustRegistry, type AptrustRegistryOptions } from "./backends/aptrust/registry.js";
export { APTRUST_TOPICS } from "./workflows/worker/topics.js";
