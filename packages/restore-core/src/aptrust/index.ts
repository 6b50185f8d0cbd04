/**
 * APTrust's Registry, preservation buckets and settings.
 * @module
 */
export { APTRUST_TOPICS } from "../worker/topics.js";
export type { RegistryConnection } from "./api.js";
export { BucketTable, type PreservationBucket } from "./buckets.js";
export type { Institution } from "./holdings.js";
export { type LogRules, logRulesFrom } from "./log-rules.js";
export { AptrustRegistry, type AptrustRegistryOptions } from "./registry.js";
export { type AptrustServices, aptrustServices, type KeyStyle } from "./services.js";
