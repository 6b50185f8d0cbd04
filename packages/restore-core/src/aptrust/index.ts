/**
 * APTrust's Registry, preservation buckets and settings.
 * @module
 */
export type { RegistryConnection } from "./api.js";
export { BucketTable, type PreservationBucket } from "./buckets.js";
export type { Institution } from "./holdings.js";
export { AptrustRegistry, type AptrustRegistryOptions } from "./registry.js";
export { type AptrustServices, aptrustServices, type KeyStyle } from "./services.js";
