/**
 * Storage in a folder.
 * @module
 */
export { DiskStorage, type DiskStorageOptions } from "./disk-storage.js";
export type { FileSystem } from "./files.js";
